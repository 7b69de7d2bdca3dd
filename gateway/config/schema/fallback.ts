import { z } from "zod";
import { CAUSES, type Cause } from "../../core/causes.ts";
import { method } from "./http.ts";
import { atMostOne } from "./match.ts";
import { respond } from "./respond.ts";
import { list, name, scalar } from "./values.ts";

/**
 * The gateway's own failures that lie with an upstream. An upstream's own 5xx is a status,
 * and nothing stands in for authentication.
 */
export const UPSTREAM_FAILURES: readonly Cause[] = (Object.keys(CAUSES) as Cause[]).filter(
  (cause) =>
    cause !== "upstream_error" &&
    cause !== "auth_unavailable" &&
    ["host", "upstream"].includes(CAUSES[cause].fault),
);

const GROUPS = ["5xx", "4xx", "gateway_error", "failure"] as const;
export type FallbackCondition = (typeof GROUPS)[number] | Cause | number;

const condition = scalar("a fallback condition", (word): FallbackCondition => {
  const names = [...GROUPS, ...UPSTREAM_FAILURES];
  const named = names.find((known) => known === word.toLowerCase().replaceAll("-", "_"));
  if (named !== undefined) return named;
  if (/^[45]\d\d$/.test(word)) return Number(word);
  throw new Error(`expected a status from 400 to 599 or one of ${names.join(", ")}, got "${word}"`);
});

export const fallback = z
  .strictObject({
    upstream: name.optional().describe("Another upstream to ask."),
    respond: respond.optional().describe("A fixed reply."),
    on: list(condition, 1)
      .prefault(["5xx"])
      .describe(
        "What sets it off: statuses, `4xx`, `5xx` or `gateway_error`, whoever gave them; causes such as `timeout`; or `failure` for all causes.",
      ),
    methods: list(method)
      .prefault([])
      .describe("Methods to fall back for besides the safe ones; `*` for all."),
  })
  .superRefine(atMostOne("upstream", "respond"))
  .refine(
    (step) => step.upstream !== undefined || step.respond !== undefined,
    "needs one of upstream, respond",
  );

export type FallbackConfig = z.output<typeof fallback>;
