import { hash } from "node:crypto";
import type { Policy } from "../../core/call.ts";
import type { AuthRecord } from "../../core/exchange.ts";
import { failure } from "../../core/reply.ts";
import { withoutHeaders } from "../../routing/fields.ts";
import type { Names } from "../../routing/names/names.ts";
import type { Authenticator } from "./verdict.ts";

const MAX_NAME_LENGTH = 200;

export interface AuthenticateOptions {
  readonly method: AuthRecord["method"];
  /** Folded names. One that the authenticator leaves unset must be absent, not the client's. */
  readonly identityHeaders: ReadonlySet<string>;
  readonly names: Pick<Names, "name">;
}

/** Lets a request go on only once its authenticator has allowed it. */
export function authenticate(
  authenticator: Authenticator,
  { method, identityHeaders, names }: AuthenticateOptions,
): Policy {
  return (next) => async (call) => {
    const { exchange, cancellation } = call;
    const verdict = await authenticator(call);
    if (cancellation.cause !== undefined) return failure(cancellation.cause);
    if (verdict.principal) {
      exchange.principal =
        verdict.principal.length > MAX_NAME_LENGTH ? digest(verdict.principal) : verdict.principal;
      names.name(exchange);
    }
    if ("refusal" in verdict) {
      const { refusal, reason, detail, issuer } = verdict;
      exchange.auth = { method, refusal: refusal.cause, reason, detail, issuer, shielded: exchange.upstream };
      // Or metrics and findings would blame the route's own upstream.
      if (refusal.cause === "auth_unavailable") exchange.upstream = verdict.upstream;
      return refusal;
    }

    const { request, resource, identity } = verdict;
    exchange.auth = { method, resource, identity: identity && digest(identity) };
    const headers = [...withoutHeaders(request.headers, identityHeaders), ...verdict.identityHeaders];
    const reply = await next({ ...call, request: { ...request, headers } });
    reply.headers.push(...verdict.replyHeaders);
    verdict.editReply?.(reply.headers);
    return reply;
  };
}

function digest(text: string): string {
  return hash("sha256", text, "base64url");
}
