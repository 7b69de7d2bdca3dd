/** Envoy's `jwt_authn`: finds what a request needs, and holds its tokens to that. This file is the way to jose. */
import type { JwtAuthnConfig, Requirement } from "../../../config/schema/envoy-guards.ts";
import type { Call, ProxyRequest } from "../../../core/call.ts";
import type { Cause } from "../../../core/causes.ts";
import { getHeader } from "../../../core/headers.ts";
import type { Claims } from "../../../policies/auth/claims.ts";
import type { AuthOptions } from "../../../policies/auth/engine.ts";
import type { Authenticator, Refused } from "../../../policies/auth/verdict.ts";
import { foldHeaderName, withoutHeaders } from "../../../routing/fields.ts";
import { matcher, NO } from "../../../routing/matcher.ts";
import { subjectOf } from "../../../routing/subject.ts";
import { ProviderKeys } from "./jwt-keys.ts";
import { describe, type Provider, provider } from "./jwt-provider.ts";
import { EXPIRED, MISSING, NO_KEYS, parseToken, UNKNOWN_ISSUER, WRONG_AUDIENCE } from "./jwt-token.ts";
import { keptPayloads } from "./payloads.ts";
import { allowed, refused } from "./verdicts.ts";

const MAX_REALM_PATH = 256;
const CAUSES: Readonly<Record<string, Cause>> = {
  [MISSING]: "auth_missing",
  [EXPIRED]: "auth_expired",
  [WRONG_AUDIENCE]: "auth_forbidden",
  [NO_KEYS]: "auth_unavailable",
};

/** One request on its way through a requirement. Each good token leaves its marks here. */
interface Progress {
  readonly call: Call;
  request: ProxyRequest;
  subject: string | undefined;
  readonly payloads: Record<string, Claims>;
}

/** Resolves to Envoy's words for the refusal, or to undefined if the requirement is met. */
type Test = (progress: Progress) => Promise<string | undefined>;

export function prepareJwtAuthn(
  all: readonly JwtAuthnConfig[],
): (config: JwtAuthnConfig, options: AuthOptions) => Authenticator {
  const keys = new ProviderKeys(all.flatMap(({ providers }) => Object.values(providers)));
  return (config, options) => {
    const providers = Object.entries(config.providers).map(
      ([name, each]) => [name, provider(each, keys.of(each, options), options.clock)] as const,
    );
    return jwtAuthn(config, new Map(providers));
  };
}

function jwtAuthn(config: JwtAuthnConfig, providers: ReadonlyMap<string, Provider>): Authenticator {
  const rules = config.rules.map(({ match, requires }) => ({
    matches: matcher(match, true),
    test: compile(requires, providers),
  }));
  const identityHeaders = new Set(
    Object.values(config.providers)
      .flatMap(({ payload_header, pass_claims }) =>
        [payload_header ?? [], pass_claims.map(({ header }) => header)].flat(),
      )
      .map(foldHeaderName),
  );

  return async (asked) => {
    const request = { ...asked.request, headers: withoutHeaders(asked.request.headers, identityHeaders) };
    if (config.pass_preflights && isPreflight(request)) return allowed(request);
    const call = { ...asked, request };
    const subject = subjectOf(call, true);
    const rule = rules.find(({ matches }) => matches(subject, subject.path) !== NO);
    const progress: Progress = { call, request, subject: undefined, payloads: {} };
    const flaw = await rule?.test(progress);
    if (flaw !== undefined) return refusal(flaw, call, config.terse);
    if (Object.keys(progress.payloads).length > 0)
      keptPayloads.set(call.exchange, { ...keptPayloads.get(call.exchange), ...progress.payloads });
    return allowed(progress.request, progress.subject);
  };
}

function isPreflight({ method, headers }: ProxyRequest): boolean {
  return (
    method === "OPTIONS" &&
    ["origin", "access-control-request-method"].every((name) => getHeader(headers, name))
  );
}

function refusal(flaw: string, { request, exchange }: Call, terse: boolean): Refused {
  const scheme = exchange.statedScheme ?? exchange.scheme;
  const realm = `${scheme}://${exchange.authority}${request.target.slice(0, MAX_REALM_PATH)}`;
  const challenge = `Bearer realm="${realm.replace(/["\\]/g, "\\$&")}"${flaw === MISSING ? "" : ', error="invalid_token"'}`;
  const words = terse ? {} : { headers: ["www-authenticate", challenge], body: Buffer.from(flaw) };
  const reply = { status: flaw === WRONG_AUDIENCE ? 403 : 401, ...words };
  return refused(CAUSES[flaw] ?? "auth_invalid", reply, flaw, `jwt_authn_access_denied{${flaw}}`);
}

function compile(requirement: Requirement, providers: ReadonlyMap<string, Provider>): Test {
  const { provider: name, audiences, any, all = [], allow } = requirement;
  if (name !== undefined) return tokensOf([providers.get(name) as Provider], { audiences });
  if (allow !== undefined) return tokensOf([...providers.values()], { allow });
  if (any !== undefined) return anyOf(any, providers);
  const tests = all.map((each) => compile(each, providers));
  return async (progress) => {
    for (const test of tests) {
      const flaw = await test(progress);
      if (flaw !== undefined) return flaw;
    }
    return undefined;
  };
}

function anyOf(options: readonly Requirement[], providers: ReadonlyMap<string, Provider>): Test {
  const allow = (["failed", "missing"] as const).find((word) => options.some((each) => each.allow === word));
  const tests = options.filter((each) => each.allow === undefined).map((each) => compile(each, providers));
  if (tests.length === 0) return compile({ allow }, providers);
  return async (progress) => {
    let worst = MISSING;
    for (const test of tests) {
      const flaw = await test(progress);
      if (flaw === undefined) return undefined;
      // That a token is not this provider's says less than what its own provider finds.
      if (worst === MISSING || (flaw !== MISSING && flaw !== UNKNOWN_ISSUER)) worst = flaw;
    }
    return allow === "failed" || (allow === "missing" && worst === MISSING) ? undefined : worst;
  };
}

/** Each place that holds a token must hold a good one, since the upstream may read any of them. */
function tokensOf(providers: readonly Provider[], { audiences, allow }: Requirement): Test {
  const places = [...new Map(providers.flatMap(({ locations }) => [...locations]))].sort(([a], [b]) =>
    a < b ? 1 : -1,
  );

  async function judge(text: string, place: string, progress: Progress): Promise<string | undefined> {
    const token = parseToken(text);
    if (typeof token === "string") return token;
    const here = providers.filter(({ locations }) => locations.has(place));
    const owner =
      here.find(({ config }) => config.issuer !== undefined && config.issuer === token.claims.iss) ??
      here.find(({ config }) => config.issuer === undefined);
    if (owner === undefined) return UNKNOWN_ISSUER;
    const flaw = await owner.flawOf(token, audiences, progress.call);
    if (flaw !== undefined) return flaw;

    const { config, locations } = owner;
    const request = (!config.forward && locations.get(place)?.remove(progress.request)) || progress.request;
    progress.request = { ...request, headers: [...request.headers, ...describe(token, config)] };
    progress.subject ??= token.claims.sub as string | undefined;
    if (config.keep_as !== undefined) progress.payloads[config.keep_as] = token.claims;
    return undefined;
  }

  return async (progress) => {
    const found = places.flatMap(([place, location]) =>
      location
        .read(progress.request)
        .slice(0, 1)
        .map((text) => ({ place, text })),
    );
    if (found.length === 0) return allow === undefined ? MISSING : undefined;
    for (const { place, text } of found) {
      const flaw = await judge(text, place, progress);
      if (flaw !== undefined && allow !== "failed") return flaw;
    }
    return undefined;
  };
}
