import type { RetryCondition, RetryConfig } from "../../config/schema/retry.ts";
import type { Call } from "../../proxy/call.ts";
import { CAUSES, type Cause } from "../../proxy/causes.ts";
import { getHeader, type HeaderList } from "../../proxy/headers.ts";
import type { Reply } from "../../proxy/reply.ts";
import type { Rules } from "../../proxy/rules.ts";
import type { Services } from "../../proxy/services.ts";
import { valueMatcher } from "../../routing/matcher.ts";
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
  services: Services,
): (call: Call) => boolean {
  const checks = Object.entries(tests).flatMap(([name, each]) =>
    each.map((test) => requestTest({ headers: { [name]: [test] } }, services)),
  );
  return (call) => checks.some((passes) => passes(call));
}

function anyHeaderPasses(tests: RetryConfig["on_headers"] = {}): (headers: HeaderList) => boolean {
  const checks = Object.entries(tests).flatMap(([name, each]) =>
    each.map((test) => ({ name, passes: valueMatcher(test) })),
  );
  return (headers) => checks.some(({ name, passes }) => passes(getHeader(headers, name)));
}

/** Tests whether a reply is of a kind that `config` names. A failed connect or a stale connection always is. */
export function retryTest(
  { on, on_headers }: RetryConfig,
  { literalRetries }: Rules,
): (reply: Reply) => boolean {
  const hasHeader = on_headers && anyHeaderPasses(on_headers);
  const heedsLimitMark = literalRetries || on.includes("envoy-ratelimited");
  return (reply) => {
    const { cause, headers } = reply;
    if (cause === undefined) {
      if (heedsLimitMark && getHeader(headers, "x-envoy-ratelimited") !== undefined)
        return on.includes("envoy-ratelimited");
      return on.some((condition) => namesAnswer(condition, reply)) || hasHeader?.(headers) === true;
    }
    const { repeat } = CAUSES[cause];
    if (repeat === "never") return false;
    if (!literalRetries && (repeat === "always" || cause === "stale_connection")) return true;
    return on.some((condition) => namesFailure(condition, cause));
  };
}
