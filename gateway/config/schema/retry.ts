import { z } from "zod";
import { headerName, method } from "./http.ts";
import { headerTests } from "./match.ts";
import { choice, duration, ENVOY_ONLY, flag, integer, list, positiveDuration, scalar } from "./values.ts";

const CONDITIONS = [
  "5xx",
  "gateway-error",
  "reset",
  "connect-failure",
  "reset-before-request",
  "refused-stream",
  "envoy-ratelimited",
  "grpc-cancelled",
  "grpc-deadline-exceeded",
  "grpc-internal",
  "grpc-resource-exhausted",
  "grpc-unavailable",
] as const;
export type RetryCondition = (typeof CONDITIONS)[number] | number;

export const condition = scalar("a retry condition", (word): RetryCondition => {
  const named = CONDITIONS.find((known) => known === word.toLowerCase().replaceAll("_", "-"));
  if (named !== undefined) return named;
  if (/^[2-5]\d\d$/.test(word)) return Number(word);
  // nginx's words, from `proxy_next_upstream`.
  const right = word === "error" || word === "timeout" ? "reset" : /^http_([45]\d\d)$/.exec(word)?.[1];
  if (right !== undefined) throw new Error(`"${word}" is not a condition: write ${right}`);
  throw new Error(`expected ${CONDITIONS.slice(0, 4).join(", ")} or a status such as 429, got "${word}"`);
});

const backoff = z.strictObject({
  base: positiveDuration
    .prefault("25ms")
    .describe("The first retry waits up to this; each later one up to twice as long."),
  max: positiveDuration.optional().describe("The longest wait; ten times the base unless given."),
});

export const retry = z.strictObject({
  retries: integer(0, 100).prefault(2).describe("Attempts after the first; 0 turns every retry off."),
  on: list(condition)
    .prefault(["gateway-error", "reset", "connect-failure"])
    .describe(
      "What is retried: `5xx`, `gateway-error`, `reset`, `connect-failure` or statuses; also `reset-before-request`, `refused-stream`, `envoy-ratelimited`, and gRPC statuses as in `grpc-unavailable`.",
    ),
  methods: list(method).prefault([]).describe("Methods to retry besides the idempotent ones; `*` for all."),
  on_headers: headerTests.optional().describe("Also retry a reply that passes any of these tests."),
  if_headers: headerTests
    .optional()
    .meta(ENVOY_ONLY)
    .describe("Retry only a request that passes any of these tests."),
  another_host: flag.prefault(true).describe("Prefer a host that the request has not tried."),
  another_priority: integer(1)
    .optional()
    .meta(ENVOY_ONLY)
    .describe("After each run of this many attempts, move on to a priority that the request has not tried."),
  per_try_timeout: duration.prefault(0).describe("Time for one attempt's response headers; 0 is off."),
  backoff: backoff.prefault({}).describe("The random wait before a retry."),
  wait_headers: z
    .record(headerName, choice(["seconds", "unix_timestamp"]))
    .optional()
    .meta(ENVOY_ONLY)
    .describe(
      "Reply headers that set the wait, in place of `Retry-After`; one over `max_retry_after` is passed over.",
    ),
  max_retry_after: duration
    .prefault("5s")
    .describe("A reply whose `Retry-After` is longer passes to the client."),
});

export type RetryConfig = z.output<typeof retry>;
