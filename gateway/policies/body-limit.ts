import type { Policy } from "../core/call.ts";
import { failure } from "../core/reply.ts";

/** Refuses a stated length before the body is invited, and any other body at the chunk that passes the limit. */
export function bodyLimit(maxBytes: number): Policy {
  return (next) => (call) => {
    const { body } = call.request;
    if (body === undefined) return next(call);
    if ((body.statedLength ?? 0) > maxBytes) return Promise.resolve(failure("request_too_large"));
    body.limitTo(maxBytes);
    return next(call);
  };
}
