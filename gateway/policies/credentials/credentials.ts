import type { Attempt } from "../../core/exchange.ts";
import { type HeaderList, setHeader } from "../../core/headers.ts";
import { REDACTED } from "../../core/redact.ts";
import { discard, failure, type Reply, retryAfter } from "../../core/reply.ts";
import type { UpstreamCall, UpstreamHandler, UpstreamPolicy } from "../../upstream/call.ts";
import type { Token, TokenSource } from "./token-source.ts";
import type { Tokens } from "./tokens.ts";

/** The attempts whose 401 was answered with a repeat. */
const repeated = new WeakSet<Attempt>();

/**
 * Signs requests with their upstream's token. It works on a copy of the headers, after mirror and
 * fallback have taken theirs, so a token reaches no other upstream. Absent if no upstream has one.
 */
export function credentials({ sources }: Pick<Tokens, "sources">): UpstreamPolicy | undefined {
  if (sources.size === 0) return undefined;
  return (next) => (call) => {
    const source = sources.get(call.upstream.name);
    // The reply to TRACE is the request, which would hand the token to the client.
    return source === undefined || call.request.method === "TRACE" ? next(call) : send(call, source, next);
  };
}

async function send(call: UpstreamCall, source: TokenSource, next: UpstreamHandler): Promise<Reply> {
  const { exchange, request, upstream } = call;
  let token = source.current() ?? (await waitForToken(call, source));
  if ("cause" in token && token.cause === "credentials_failure") token = source.lastResort() ?? token;
  if (!("header" in token)) return token;

  const reply = await sendSigned(call, token, next);
  if (reply.status !== 401 || reply.attempt === undefined) return reply;
  if (exchange.attempts.some((made) => made.upstream === upstream.name && repeated.has(made))) return reply;
  if (!source.reject(token)) return reply;

  const newToken = source.current() ?? (await waitForToken(call, source));
  // Asked only now, since an upload may outgrow its buffer during the wait.
  if (request.body?.replayable === false) return reply;
  discard(reply);
  if (!("header" in newToken)) return newToken;
  // A 401 means that the upstream did nothing, so any method may go again.
  repeated.add(reply.attempt);
  exchange.credentials = "refreshed";
  return sendSigned({ ...call, kind: "retry" }, newToken, next);
}

/** The token, or the failure to answer with. */
async function waitForToken(call: UpstreamCall, source: TokenSource): Promise<Token | Reply> {
  const { exchange, upstream, cancellation } = call;
  if (source.waiting >= upstream.config.max_requests) return failure("overloaded", retryAfter(0));
  exchange.credentials ??= "waited";
  const token = await source.next(cancellation);
  if (cancellation.cause !== undefined) return failure(cancellation.cause);
  return token ?? failure("credentials_failure", retryAfter(source.backoffMs));
}

async function sendSigned(call: UpstreamCall, token: Token, next: UpstreamHandler): Promise<Reply> {
  const { exchange, request } = call;
  const headers = withAuthorization(request.headers, token.header);
  const reply = await next({ ...call, request: { ...request, headers } });
  // No view of the record can then show the token, whatever it is told to print.
  exchange.sentHeaders &&= withAuthorization(exchange.sentHeaders, REDACTED);
  return reply;
}

function withAuthorization(headers: HeaderList, value: string): HeaderList {
  const copy = [...headers];
  setHeader(copy, "authorization", value);
  return copy;
}
