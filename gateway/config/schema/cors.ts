import { z } from "zod";
import { headerValue } from "./http.ts";
import { headerTest } from "./match.ts";
import { ENVOY_ONLY, flag, integer, list, percent } from "./values.ts";

const words = list(headerValue).transform((items) => items.join(", "));

export const cors = z.strictObject({
  origins: list(headerTest).describe(
    "Origins that may read replies: each a whole origin, a test, or `*` for all.",
  ),
  methods: words.optional().describe("`Access-Control-Allow-Methods`; `*` allows the one asked for."),
  headers: words.optional().describe("`Access-Control-Allow-Headers`; `*` allows those asked for."),
  expose: words.optional().describe("`Access-Control-Expose-Headers`."),
  max_age: integer(0).optional().describe("Seconds for which a browser may keep a preflight's answer."),
  credentials: flag.prefault(false).describe("Allow requests with cookies."),
  private_network: flag.prefault(false).describe("Allow requests from a more public network."),
  forward_preflights: flag.prefault(true).describe("Send the preflights of other origins upstream."),
  percent: percent.prefault(100).meta(ENVOY_ONLY).describe("The share of requests that this applies to."),
});

export type CorsConfig = z.output<typeof cors>;
