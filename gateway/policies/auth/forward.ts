import { type ForwardConfig, identityHeadersOf } from "../../config/schema/auth.ts";
import type { Call } from "../../core/call.ts";
import { clientScheme } from "../../core/call.ts";
import { getHeader, type HeaderList, headerLines, headerPairs } from "../../core/headers.ts";
import { EMPTY, failure, retryAfter } from "../../core/reply.ts";
import { foldHeaderName } from "../../routing/fields.ts";
import { canonical, climbs, splitTarget } from "../../routing/paths.ts";
import { markPrivate } from "../private-reply.ts";
import type { Answer, Ask } from "./ask.ts";
import type { Authenticator, Refused } from "./verdict.ts";

/** These are about the request's own body, reply or upgrade, none of which the question has. */
const NOT_ASKED = /^(content-.*|trailer|te|range|if-.*|sec-websocket-(key|version|extensions))$/;
/** A service takes these for the proxy's word on what was asked for. */
const DESCRIBES_REQUEST = /^x-(original-.*|forwarded-(method|uri|host)|real-ip)$/;
const ALWAYS_SENT = ["x-forwarded-for", "x-forwarded-proto", "x-request-id"];
/** Refusals that reach the client under their own status, with the headers that make sense of them. */
const PASSED_STATUSES = [301, 302, 303, 307, 308, 401, 403, 429];
const REFUSAL_HEADERS = ["location", "www-authenticate", "set-cookie", "retry-after"];
/** With a longer body, or none, the client gets weir's own. */
const MAX_REFUSAL_BYTES = 64 * 1024;
const BODY_HEADERS = [
  "content-type",
  "content-encoding",
  "content-language",
  "content-security-policy",
  "x-content-type-options",
];

/** Asks a service about each request, without its body. Only a 2xx lets the request pass. */
export function forward(config: ForwardConfig, ask: Ask): Authenticator {
  const { path, caller_header, reply_headers } = config;
  const shown = config.send_headers && new Set([...config.send_headers, ...ALWAYS_SENT]);
  const passed = identityHeadersOf({ forward: config });

  return async (call) => {
    const { request } = call;
    // The service might judge `/public/../admin` by its start, and the host serve its end.
    if (climbs(canonical(splitTarget(request.target).path)))
      return { refusal: failure("ambiguous_path"), reason: "the path has .. in it" };
    const answer = await ask(call, {
      method: "GET",
      target: path,
      headers: describe(call, shown),
      hostHeader: "own",
      body: undefined,
      keeps: (status) => (PASSED_STATUSES.includes(status) ? MAX_REFUSAL_BYTES : 0),
    });
    // The status of a refusal stands, even if its body breaks off.
    if (answer.status >= 500 || (answer.cause !== undefined && !PASSED_STATUSES.includes(answer.status))) {
      const refusal = failure("auth_unavailable", retryAfter(0));
      return { refusal, reason: reasonOf(answer, config), upstream: config.upstream };
    }
    if (answer.status >= 300) return denial(answer, config);

    const name = caller_header && getHeader(answer.headers, caller_header);
    const identityHeaders = only(answer.headers, passed);
    const replyHeaders = only(answer.headers, reply_headers);
    return {
      principal: name && Buffer.from(name, "latin1").toString(),
      identity: name ? identityHeaders.join("\n") : undefined,
      request,
      identityHeaders,
      replyHeaders,
      // The host may call its reply public, not knowing that it will carry someone's session.
      editReply: getHeader(replyHeaders, "set-cookie") === undefined ? undefined : markPrivate,
    };
  };
}

/** In the words of both Traefik and nginx, so that a service written for either understands. */
function describe(call: Call, shown: ReadonlySet<string> | undefined): HeaderList {
  const { request, exchange } = call;
  const { method, target } = request;
  const own = [...headerPairs(request.headers)].filter(([sent]) => {
    const name = foldHeaderName(sent);
    return !NOT_ASKED.test(name) && !DESCRIBES_REQUEST.test(name) && (shown?.has(sent.toLowerCase()) ?? true);
  });
  const facts = {
    "x-forwarded-method": method,
    "x-forwarded-host": exchange.authority,
    "x-forwarded-uri": target,
    "x-original-method": method,
    "x-original-uri": target,
    "x-original-url": `${clientScheme(call)}://${exchange.authority}${target}`,
    "x-real-ip": exchange.client,
  };
  return [...own, ...Object.entries(facts)].flat();
}

function denial(answer: Answer, config: ForwardConfig): Refused {
  const { body = EMPTY } = answer;
  const names = [...REFUSAL_HEADERS, ...config.reply_headers, ...(body.length > 0 ? BODY_HEADERS : [])];
  const refusal = failure("auth_denied", only(answer.headers, new Set(names)));
  const status = PASSED_STATUSES.includes(answer.status) ? answer.status : refusal.status;
  return { refusal: { ...refusal, status, body }, reason: reasonOf(answer, config) };
}

function reasonOf({ status, cause }: Answer, { upstream }: ForwardConfig): string {
  return cause === undefined ? `${upstream} answered ${status}` : `${upstream} gave no answer: ${cause}`;
}

function only(headers: HeaderList, names: Iterable<string>): HeaderList {
  return [...names].flatMap((name) => headerLines(headers, name).flatMap((value) => [name, value]));
}
