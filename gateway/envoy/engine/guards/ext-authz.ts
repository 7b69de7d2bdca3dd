/** Envoy's `ext_authz`: asks a service about each request, and does as it says. */
import type { ExtAuthzConfig } from "../../../config/schema/envoy-guards.ts";
import type { Call, ProxyRequest } from "../../../core/call.ts";
import type { Cause } from "../../../core/causes.ts";
import {
  endToEnd,
  getHeader,
  type HeaderList,
  headerLines,
  headerPairs,
  removeHeader,
  setHeader,
} from "../../../core/headers.ts";
import { failure } from "../../../core/reply.ts";
import { asker } from "../../../policies/auth/ask.ts";
import type { AuthOptions } from "../../../policies/auth/engine.ts";
import type { Authenticator, Refused, Verdict } from "../../../policies/auth/verdict.ts";
import type { Consent, Outcome, Protocol, ShownBody, Write } from "./check.ts";
import { peek } from "./peek.ts";
import { withParameters } from "./query.ts";
import { allowed, refused } from "./verdicts.ts";

/** A service that set these would make a message's head disagree with its body. */
const FRAMING = /^(connection|content-length|expect|keep-alive|te|transfer-encoding|upgrade)$/;
const NAME = /^[!#$%&'*+.^_`|~0-9a-z-]+$/;
const VALUE = /^[\t\x20-\x7e\x80-\xff]*$/;
const IN_QUERY = /^[!"$-~]*$/;

export function extAuthz(
  config: ExtAuthzConfig,
  protocol: Protocol,
  idleMs: number,
  options: AuthOptions,
): Authenticator {
  const { upstream, timeout, on_error } = config;
  const check = protocol(config, asker(options.upstreams.get(upstream), timeout, options));

  async function bodyOf(call: Call): Promise<ShownBody | Cause | undefined> {
    const { body, upgrade } = call.request;
    if (config.body === undefined || body === undefined || upgrade !== undefined) return undefined;
    const { max, partial } = config.body;
    const bytes = await peek(body, partial ? max : max + 1, call, { clock: options.clock, idleMs });
    if (typeof bytes === "string") return bytes;
    if (bytes.length > max && !partial) return "request_too_large";
    const isWhole = bytes.length <= max && (body.ended || body.statedLength === bytes.length);
    return bytes.length === 0 ? undefined : { bytes: bytes.subarray(0, max), partial: !isWhole };
  }

  function unusable(reason: string): Refused {
    return {
      ...refused("auth_unavailable", { status: 500 }, `${upstream} ${reason}`, "ext_authz_invalid"),
      upstream,
    };
  }

  function verdictOf(outcome: Outcome, request: ProxyRequest): Verdict {
    if (outcome.kind === "unusable") return unusable(outcome.reason);
    if (outcome.kind === "consent") {
      const flaw = flawIn(outcome, config);
      return flaw === undefined ? consented(outcome, request) : unusable(flaw);
    }
    if (outcome.kind === "error" && on_error !== "refuse") {
      const mark = on_error === "allow_marked" ? ["x-envoy-auth-failure-mode-allowed", "true"] : [];
      return allowed({ ...request, headers: [...request.headers, ...mark] });
    }
    const { status = config.error_status, headers = [], body } = outcome;
    if (
      status < 200 ||
      status > 599 ||
      ![...headerPairs(headers)].every(([name, value]) => isField(name, value))
    )
      return unusable("gave a refusal that is not valid HTTP");
    const refusal = { status, headers: endToEnd(headers), body };
    if (outcome.kind === "denial")
      return refused("auth_denied", refusal, `${upstream} answered ${status}`, "ext_authz_denied");
    return {
      ...refused("auth_unavailable", refusal, `${upstream} ${outcome.reason}`, "ext_authz_error"),
      upstream,
    };
  }

  return async (call) => {
    const body = await bodyOf(call);
    if (typeof body !== "string") return verdictOf(await check(call, body), call.request);
    const closing =
      call.exchange.httpVersion !== "2" && body === "request_too_large" ? ["connection", "close"] : [];
    return { refusal: failure(body, closing), reason: "its body could not be shown" };
  };
}

function isField(name: string, value: string): boolean {
  return NAME.test(name) && VALUE.test(value);
}

/** A consent may rest on its changes, so one that weir cannot carry out in full lets nothing in. */
function flawIn({ writes, replyWrites, query }: Consent, { keeps_host }: ExtAuthzConfig): string | undefined {
  if (writes.some(({ name }) => name.startsWith(":") || (keeps_host && name === "host")))
    return "changed the method, the path or the host";
  if (![...writes, ...replyWrites].every(({ name, value }) => isField(name, value)))
    return "gave a header that is not valid HTTP";
  if (query?.set.flat().some((text) => !IN_QUERY.test(text))) return "gave a query that is not valid HTTP";
  return undefined;
}

function consented({ writes, removals, replyWrites, query }: Consent, request: ProxyRequest): Verdict {
  const headers = [...request.headers];
  apply(writes, headers);
  for (const name of removals.map((each) => each.toLowerCase()))
    if (name !== "host" && !FRAMING.test(name)) removeHeader(headers, name);
  const target = query ? withParameters(request.target, query.set, query.removed) : request.target;
  return { ...allowed({ ...request, headers, target }), editReply: (reply) => apply(replyWrites, reply) };
}

function apply(writes: readonly Write[], headers: HeaderList): void {
  for (const { action, name, value } of writes) {
    if (FRAMING.test(name)) continue;
    const isThere = getHeader(headers, name) !== undefined;
    if (action === "add" || (action === "default" && !isThere)) headers.push(name, value);
    else if (action === "set" || (action === "replace" && isThere)) setHeader(headers, name, value);
    else if (action === "extend" && isThere)
      setHeader(headers, name, [...headerLines(headers, name), value].join(","));
  }
}
