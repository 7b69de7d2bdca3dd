import type { RetryConfig } from "../../config/schema/retry.ts";
import { getHeader } from "../../core/headers.ts";
import type { Reply } from "../../core/reply.ts";

export function retriesRateLimited({ on }: RetryConfig): boolean {
  return on.includes("envoy-ratelimited");
}

/** A reply that another Envoy's limit refused is retried if the route says so, and never otherwise. */
export function rateLimitMark(config: RetryConfig): (reply: Reply) => boolean | undefined {
  const retries = retriesRateLimited(config);
  return ({ headers }) => (getHeader(headers, "x-envoy-ratelimited") === undefined ? undefined : retries);
}
