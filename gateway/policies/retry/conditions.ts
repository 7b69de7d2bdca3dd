import type { RetryCondition, RetryConfig } from "../../config/schema/retry.ts";
import type { Call } from "../../core/call.ts";
import { CAUSES, type Cause } from "../../core/causes.ts";
import { getHeader, type HeaderList } from "../../core/headers.ts";
import type { Reply } from "../../core/reply.ts";
import { valueMatcher } from "../../routing/matcher.ts";
import type { MatchOptions } from "../../routing/subject.ts";
import { requestTest } from "../../routing/subject.ts";

const GRPC_STATUS: Partial<Record<RetryCondition, string>> = {
  "grpc-cancelled": "1",
  "grpc-deadline-exceeded": "4",
  "grpc-resource-exhausted": "8",
  "grpc-internal": "13",
  "grpc-unavailable": "14",
};

function namesAnswer(condition: RetryCondition, { status, headers }: Reply): boolean {
  if (typeof condition === "number") return status === condition;
  if (condition === "5xx") return status >= 500;
  if (condition === "gateway-error") return status >= 502 && status <= 504;
  return namesGrpcStatus(condition, headers);
}

/** Only a status in the head can be retried: by the time of trailers, the client has part of the reply. */
export function namesGrpcStatus(condition: RetryCondition, headers: HeaderList): boolean {
  const grpc = GRPC_STATUS[condition];
  return grpc !== undefined && getHeader(headers, "grpc-status") === grpc;
}

function namesFailure(condition: RetryCondition, cause: Cause): boolean {
  if (condition === "5xx" || condition === "gateway-error" || condition === "reset") return true;
  if (cause === "refused_stream") return condition === "refused-stream";
  return (
    CAUSES[cause].repeat === "always" &&
    (condition === "connect-failure" || condition === "reset-before-request")
  );
}

/** Tests whether a request passes any of `if_headers`. */
export function eligibility(
  tests: NonNullable<RetryConfig["if_headers"]>,
  matching: MatchOptions,
): (call: Call) => boolean {
  const checks = Object.entries(tests).flatMap(([name, each]) =>
    each.map((test) => requestTest({ headers: { [name]: [test] } }, matching)),
  );
  return (call) => checks.some((passes) => passes(call));
}

function anyHeaderPasses(tests: RetryConfig["on_headers"] = {}): (headers: HeaderList) => boolean {
  const checks = Object.entries(tests).flatMap(([name, each]) =>
    each.map((test) => ({ name, passes: valueMatcher(test) })),
  );
  return (headers) => checks.some(({ name, passes }) => passes(getHeader(headers, name)));
}

export interface RetryRules {
  /** Retries do what `retry` says and no more: no regard for the method, `Retry-After` or the time left. */
  readonly literal: boolean;
  /** A test of answers that comes before the conditions, and leaves it to them by returning undefined. */
  overrule?(config: RetryConfig): ((reply: Reply) => boolean | undefined) | undefined;
}

/** Tests whether a reply is of a kind that `config` names. A failed connect or a stale connection always is. */
export function retryTest(config: RetryConfig, rules: RetryRules): (reply: Reply) => boolean {
  const { on, on_headers } = config;
  const hasHeader = on_headers && anyHeaderPasses(on_headers);
  const overrule = rules.overrule?.(config);
  return (reply) => {
    const { cause, headers } = reply;
    if (cause === undefined) {
      return (
        overrule?.(reply) ??
        (on.some((condition) => namesAnswer(condition, reply)) || hasHeader?.(headers) === true)
      );
    }
    const { repeat } = CAUSES[cause];
    if (repeat === "never") return false;
    if (!rules.literal && (repeat === "always" || cause === "stale_connection")) return true;
    return on.some((condition) => namesFailure(condition, cause));
  };
}
