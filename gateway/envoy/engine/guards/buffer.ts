import type { Policy } from "../../../core/call.ts";
import type { Clock } from "../../../core/clock.ts";
import { getHeader } from "../../../core/headers.ts";
import { failure } from "../../../core/reply.ts";
import { RequestBody } from "../../../core/request-body.ts";
import { peek } from "./peek.ts";

/** Waits for all of a request's body. So a host hears nothing of one that is too large, and is told each length. */
export function buffer(maxBytes: number, waiting: { clock: Clock; idleMs: number }): Policy {
  return (next) => async (call) => {
    const { body, headers } = call.request;
    if (body === undefined) return next(call);
    const stated = getHeader(headers, "content-length");
    if (Number(stated) > maxBytes) return failure("request_too_large");

    const read = await peek(body, maxBytes + 1, call, waiting);
    if (typeof read === "string") return failure(read);
    if (read.length > maxBytes) return failure("request_too_large");
    // `whole` gives the very bytes that were charged to the budget.
    const whole = RequestBody.of(body.whole() ?? read, body.trailers);
    const sized = stated === undefined ? [...headers, "content-length", String(read.length)] : headers;
    return next({ ...call, request: { ...call.request, headers: sized, body: whole } });
  };
}
