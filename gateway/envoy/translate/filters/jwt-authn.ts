/** The `jwt_authn` filter, and what a route may change of it. */
import { type Context, unlessEmpty } from "../context.ts";
import type { Message, Part } from "../reader/message.ts";
import { STATISTICS, TUNING } from "../reasons.ts";
import { routeMatch } from "../routes/matchers.ts";

export const JWT_METADATA = "envoy.filters.http.jwt_authn";

const KINDS = [
  "provider_name",
  "provider_and_audiences",
  "requires_any",
  "requires_all",
  "allow_missing",
  "allow_missing_or_failed",
];

/** With `named`, its requirements by name, which `jwtAuthnFor` takes out. */
export function jwtAuthn(config: Message, context: Context): Part {
  config.named("JwtAuthentication").ignore(STATISTICS, "stat_prefix");
  const providers = config.section("providers");
  const map = config.section("requirement_map");
  const named = new Map(map.names.map((name) => [name, requirement(map.section(name), providers.names)]));
  const rules = config.children("rules").map((rule) => {
    const match = rule.named("RequirementRule").require("match").section("match");
    for (const field of ["grpc", "runtime_fraction"])
      if (match.has(field)) match.refuse(field, "Envoy does not apply this to a JWT rule; take it out");
    const name = rule.oneOf("requires", "requirement_name").text("requirement_name");
    if (name !== undefined && !named.has(name)) rule.refuse("requirement_name", unknownRequirement(name));
    const own = requirement(rule.section("requires"), providers.names);
    return rule.yields({
      match: routeMatch(match, context.runtime),
      requires: name === undefined ? own : named.get(name),
    });
  });
  return config.yields({
    providers: Object.fromEntries(
      providers.names.map((name) => [name, provider(providers.section(name), context)]),
    ),
    rules,
    pass_preflights: config.flag("bypass_cors_preflight"),
    terse: config.flag("strip_failure_response"),
    named,
  });
}

export function jwtAuthnPerRoute(config: Message): Part {
  config.named("PerRouteConfig (jwt_authn)").oneOf("disabled", "requirement_name");
  const name = config.text("requirement_name");
  if (!config.flag("disabled") && name === undefined)
    config.refuse(undefined, "needs disabled: true or a requirement_name");
  return { name, from: config };
}

/** A route that needs no token keeps the filter, which still drops forged copies of its headers. */
export function jwtAuthnFor({ named, ...filter }: Part, [override]: readonly Part[]): Part {
  if (override === undefined) return filter;
  const { name, from } = override as { name: string | undefined; from: Message };
  if (name === undefined) return { ...filter, rules: [] };
  const requires = (named as Map<string, Part>).get(name);
  if (requires === undefined) from.refuse("requirement_name", unknownRequirement(name));
  return { ...filter, rules: [{ requires }] };
}

function unknownRequirement(name: string): string {
  return `requirement_map has no "${name}"`;
}

function requirement(message: Message, providers: readonly string[]): Part {
  message.named("JwtRequirement").oneOf(...KINDS);
  const list = (field: string): Part[] | undefined =>
    message
      .child(field)
      ?.require("requirements")
      .children("requirements")
      .map((each) => requirement(each, providers));
  const withAudiences = message.child("provider_and_audiences")?.require("provider_name");
  const holder = withAudiences ?? message;
  const name = holder.literal("provider_name");
  if (name !== undefined && !providers.includes(name))
    holder.refuse("provider_name", `no provider is named "${name}"`);
  return message.yields({
    provider: name,
    audiences: unlessEmpty(withAudiences?.texts("audiences") ?? []),
    any: list("requires_any"),
    all: list("requires_all"),
    allow: message.child("allow_missing") ? "missing" : message.child("allow_missing_or_failed") && "failed",
  });
}

function provider(message: Message, { sources }: Context): Part {
  message.named("JwtProvider").oneOf("local_jwks", "remote_jwks").ignore(TUNING, "jwt_cache_config");
  message.flag("clear_route_cache");
  if (!message.has("local_jwks") && !message.has("remote_jwks"))
    message.refuse(undefined, "needs one of local_jwks, remote_jwks");
  const skew = message.count("clock_skew_seconds");
  const remote = message.child("remote_jwks");
  return message.yields({
    issuer: message.text("issuer"),
    audiences: message.texts("audiences"),
    jwks: sources.content(message.child("local_jwks")),
    remote: remote && remoteKeys(remote),
    leeway: skew ? `${skew}s` : undefined,
    headers: message
      .children("from_headers")
      .map((header) =>
        header.yields({ name: header.require("name").text("name"), prefix: header.text("value_prefix") }),
      ),
    query: message.texts("from_params"),
    cookies: message.texts("from_cookies"),
    forward: message.flag("forward"),
    payload_header: message.text("forward_payload_header"),
    pad_payload: message.flag("pad_forward_payload_header"),
    pass_claims: message.children("claim_to_headers").map((pair) => {
      pair.require("header_name", "claim_name");
      return pair.yields({ header: pair.text("header_name"), claim: pair.text("claim_name") });
    }),
    keep_as: message.text("payload_in_metadata"),
  });
}

function remoteKeys(remote: Message): Part {
  remote.named("RemoteJwks").require("http_uri");
  remote.ignore(
    "weir fetches keys when a token needs them, and tries again for the next one",
    "async_fetch",
    "retry_policy",
  );
  const uri = remote.section("http_uri").require("uri", "cluster", "timeout");
  const cache = remote.duration("cache_duration");
  return remote.yields({
    url: uri.text("uri"),
    upstream: uri.text("cluster"),
    timeout: uri.duration("timeout"),
    cache: cache === "0" ? "1ms" : cache,
  });
}
