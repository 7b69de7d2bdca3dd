import { z } from "zod";
import { httpUrl } from "./addresses.ts";
import { choice, list, positiveDuration, text } from "./values.ts";

const filled = text.refine((value) => value !== "", "cannot be empty");

const oauth2 = z.strictObject({
  token_url: httpUrl
    .refine(
      (url) => !URL.parse(url)?.username && !URL.parse(url)?.password,
      "cannot carry a user or password; use client_id and client_secret",
    )
    .describe("The token endpoint."),
  client_id: filled.describe("The client's id."),
  client_secret: filled.describe("The client's secret; take it from the environment."),
  scopes: list(filled).prefault([]).describe("The scopes to ask for."),
  params: z.record(z.string(), text).prefault({}).describe("More form fields to send, such as `audience`."),
  send_as: choice(["basic", "form"])
    .prefault("basic")
    .describe("Whether id and secret go in a Basic `Authorization` header or in the form."),
  timeout: positiveDuration.prefault("5s").describe("Time for the token endpoint's whole reply."),
});

export const credentials = z.strictObject({
  oauth2: oauth2.describe("A bearer token from the OAuth2 client credentials grant."),
});

export type OAuth2Config = z.output<typeof oauth2>;
