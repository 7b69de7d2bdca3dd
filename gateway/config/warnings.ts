/** Settings that are valid but can never act. */
import { isIP } from "node:net";
import { makeDraft } from "./draft.ts";
import { type Findings, foreignRouteValues, foreignVariables } from "./foreign-values.ts";
import { formatKey, type KeyPath, type Problem } from "./problems.ts";
import { upstreamReferences } from "./references.ts";
import { identityHeadersOf, namesCallers } from "./schema/auth.ts";
import type { Config } from "./schema/index.ts";
import type { RouteConfig } from "./schema/route.ts";
import type { UpstreamConfig } from "./schema/upstream.ts";
import { findShadowed } from "./shadowing.ts";
import type { Substitution } from "./source/value.ts";
import { keyAsWritten, valueAt } from "./tree.ts";

const UPSTREAM_POLICIES = [
  "rewrite",
  "request_headers",
  "timeout",
  "max_replay_body",
  "retry",
  "mirror",
  "cache",
  "fallback",
  "hedge_after",
];

const MIN_KEY_LENGTH = 16;
const NEEDS_HASH = "has no effect: the upstream does not balance by hash";

/** `input` tells what the user wrote from what is a default: only the former earns a warning. */
export function findWarnings(
  config: Config,
  input: unknown,
  substitutions: readonly Substitution[] = [],
): Problem[] {
  const { draft } = makeDraft(input);
  const used = new Set(upstreamReferences(config).map(({ name }) => name));
  const namedByHeader = config.routes.some((route) =>
    [route, ...route.mirror].some((each) => each.upstream_header),
  );
  const shadowed = findShadowed(config.routes.map(({ match }) => match));
  const warnings: Problem[] = [];
  const warn = (key: KeyPath, message: string): void => {
    warnings.push({ key: keyAsWritten(input, key), message });
  };

  for (const [name, upstream] of Object.entries(config.upstreams)) {
    const key = ["upstreams", name];
    if (!used.has(name) && !namedByHeader) warn(key, "no route uses this upstream");
    if (upstream.balance !== "hash" && valueAt(draft, [...key, "hash_by"]))
      warn([...key, "hash_by"], NEEDS_HASH);
    if (upstream.hosts.length === 0)
      warn([...key, "hosts"], "has no hosts, so every request to it gets a 503");
    else if (valueAt(draft, [...key, "outlier"])) {
      for (const [inner, message] of idleOutlierSettings(upstream))
        warn([...key, "outlier", ...inner], message);
    }
  }
  config.routes.forEach((route, index) => {
    const key = ["routes", index];
    for (const [inner, message] of weakAuthSettings(route)) warn([...key, ...inner], message);
    for (const [at, { shared }] of route.rate_limit.entries()) {
      if (shared && config.limit_store === undefined)
        warn([...key, "rate_limit", at, "shared"], 'counts per replica, since there is no "limit_store"');
    }
    const targets = route.split?.map(({ upstream }) => upstream) ?? [route.upstream ?? []].flat();
    const hashes =
      route.upstream_header || targets.some((name) => config.upstreams[name]?.balance === "hash");
    if (route.hash_by !== undefined && !hashes) warn([...key, "hash_by"], NEEDS_HASH);
    for (const name of ["split_by", "split_guard"] as const)
      if (route[name] && route.split === undefined) warn([...key, name], 'has no effect without "split"');
    const winner = shadowed.get(index);
    if (winner !== undefined)
      warn(key, `never matches: routes[${winner}] comes first and takes all its requests`);
    for (const [inner, message] of idleRouteSettings(route, valueAt(draft, key)))
      warn([...key, ...inner], message);
  });
  // The advice is in weir's words, which an Envoy file cannot follow.
  if (config.rules === "envoy") return warnings;

  // `0.0.0.0` says what it means, but this form is often typed with only the port in mind.
  const port = /^\*?:(\d+)$/.exec(String(valueAt(input, ["admin"])))?.[1];
  if (port !== undefined)
    warn(
      ["admin"],
      `opens the admin port to other machines: write 127.0.0.1:${port}, or 0.0.0.0:${port} if you mean that`,
    );

  const hasTls = config.listeners.some(({ tls }) => tls !== undefined);
  for (const [index, route] of config.routes.entries()) {
    for (const [inner, message] of foreignRouteValues(route, hasTls))
      warn(["routes", index, ...inner], message);
  }
  const filled = new Map(substitutions.map(({ key, template }) => [formatKey(key), template]));
  for (const [key, message] of foreignVariables(draft)) {
    // A password from the environment may well hold a `$`.
    const template = filled.get(formatKey(keyAsWritten(input, key)));
    if (template === undefined || !foreignVariables(template, key).next().done) warn(key, message);
  }
  return warnings;
}

function* idleOutlierSettings({ outlier, hosts }: UpstreamConfig): Findings {
  if (outlier === null) return;
  // A name may stand for any number of hosts.
  const countIsKnown = hosts.every(({ address }) => isIP(address.host) !== 0 || address.host === "localhost");
  const count = countIsKnown ? hosts.length : Number.MAX_SAFE_INTEGER;
  if (count * outlier.max_ejection_percent < 100 && !outlier.always_eject_one_host) {
    const fix = countIsKnown ? `set it to ${Math.ceil(100 / count)} or more` : "raise it";
    yield [[], `can eject no host: max_ejection_percent allows less than one; ${fix}`];
  }
  for (const detector of ["success_rate", "failure_percentage"] as const) {
    if ((outlier[detector]?.minimum_hosts ?? 0) > count) {
      yield [[detector], `never judges: minimum_hosts is more than the ${count} that this upstream has`];
    }
  }
  const { consecutive_5xx, consecutive_gateway_failure, consecutive_local_origin_failure } = outlier;
  const countsRuns = consecutive_5xx + consecutive_gateway_failure + consecutive_local_origin_failure > 0;
  if (!countsRuns && !outlier.success_rate && !outlier.failure_percentage) {
    yield [[], "can eject no host: every detector is off"];
  }
}

function* weakAuthSettings({ auth, rate_limit, cache, caller }: RouteConfig): Findings {
  const hasNames = auth !== undefined && namesCallers(auth);
  for (const [at, { by }] of rate_limit.entries()) {
    if (by === "caller" && !hasNames)
      yield [["rate_limit", at, "by"], 'counts by address, since no "auth" names the callers of this route'];
  }
  if (auth && identityHeadersOf(auth).some((name) => caller?.by === `header:${name}`))
    yield [["caller"], 'reads this header as the client sent it; leave "caller" out to use the proven name'];
  if (cache && auth && !hasNames)
    yield [["cache"], 'stores nothing: without "caller_header", weir cannot tell whose a reply is'];
  for (const [name, keys] of Object.entries(auth?.api_key?.keys ?? {})) {
    if (keys.some(({ length }) => length < MIN_KEY_LENGTH))
      yield [
        ["auth", "api_key", "keys", name],
        "is short enough to guess; make one with openssl rand -hex 24",
      ];
  }
}

function* idleRouteSettings(route: RouteConfig, written: unknown): Findings {
  if (route.fault && route.fault.delay === undefined && route.fault.abort === undefined)
    yield [["fault"], 'has no effect without "delay" or "abort"'];
  if (route.redirect || route.respond) {
    for (const policy of UPSTREAM_POLICIES.filter((key) => valueAt(written, [key]))) {
      yield [[policy], "has no effect: this route answers by itself, with no upstream"];
    }
    return;
  }
  if (route.retry && route.timeout > 0 && route.retry.per_try_timeout >= route.timeout) {
    yield [["retry", "per_try_timeout"], "never fires: the route's timeout ends the request first"];
  }
  if (route.retry?.on.length === 0 && !route.retry.on_headers)
    yield [["retry", "on"], "names no failure as a reason to retry"];
  for (const [index, mirror] of route.mirror.entries()) {
    if (mirror.percent === 0) yield [["mirror", index, "percent"], "is 0, so nothing is copied"];
    if (
      route.match.method &&
      mirror.methods?.every((each) => each !== "*" && !route.match.method?.includes(each))
    ) {
      yield [["mirror", index, "methods"], "nothing is copied: the route matches none of these methods"];
    }
  }
}
