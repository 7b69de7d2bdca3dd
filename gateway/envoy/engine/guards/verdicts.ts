import type { ProxyRequest } from "../../../core/call.ts";
import type { Cause } from "../../../core/causes.ts";
import type { HeaderList } from "../../../core/headers.ts";
import { EMPTY, failure } from "../../../core/reply.ts";
import type { Allowed, Refused } from "../../../policies/auth/verdict.ts";

export interface Refusal {
  readonly status: number;
  readonly headers?: HeaderList;
  readonly body?: Buffer | undefined;
}

export function allowed(request: ProxyRequest, principal?: string): Allowed {
  return { principal, identity: undefined, request, identityHeaders: [], replyHeaders: [] };
}

/** `detail` is what `%RESPONSE_CODE_DETAILS%` shows. */
export function refused(
  cause: Cause,
  { status, headers = [], body = EMPTY }: Refusal,
  reason: string,
  detail: string,
): Refused {
  return {
    refusal: { ...failure(cause, headers), status, body },
    reason,
    detail: detail.replace(/\s/g, "_"),
  };
}
