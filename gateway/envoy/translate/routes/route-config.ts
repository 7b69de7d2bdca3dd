/** A route config's virtual hosts, flattened into one ordered list of routes. */
import { guards } from "../filters/chain.ts";
import { readActions } from "../filters/descriptors.ts";
import type { Message, Part } from "../reader/message.ts";
import { STATISTICS } from "../reasons.ts";
import { bufferBytes, level, type Scope } from "./level.ts";
import { mirrors } from "./mirrors.ts";
import { type Claim, inPrecedence } from "./precedence.ts";
import { hedges, retry } from "./retry.ts";
import { route } from "./route.ts";

export type ManagerScope = Pick<
  Scope,
  "context" | "filters" | "idleTimeout" | "maxStreamDuration" | "bufferBytes" | "websocket"
>;

const NOT_HTTPS = { exact: "https", invert: true };

export function routesOf(config: Message, outer: ManagerScope, portIsStripped: boolean): Part[] {
  // A name is all but universal here, and says nothing that deserves a note.
  config.named("RouteConfiguration").text("name");
  config.onlyOff("ignore_path_parameters_in_path_matching");
  config.forbid("this guards access, and weir would let these headers in", "internal_only_headers");
  const scope: Scope = {
    ...outer,
    levels: [level(config, outer.filters)],
    innermostEditWins: config.flag("most_specific_header_mutations_wins") ?? false,
    validatesClusters: config.flag("validate_clusters") ?? true,
    maxBodyBytes: config.count("max_direct_response_body_size_bytes") ?? 4096,
    mirrors: mirrors(config, outer.context),
  };
  const ignoresPort = config.flag("ignore_port_in_host_matching") && !portIsStripped;
  const hosts = inPrecedence(claims(config.children("virtual_hosts"), scope));
  // Envoy runs its filters on requests that match no route, too.
  const strays = guards(outer.filters, []);
  const noRoute = (): Part => config.yields({ refuse: "no_route", ...strays });

  // A request never falls through to another virtual host, and only a wildcard could catch it.
  const lastWildcard = hosts.findLastIndex(({ names }) => names.some((name) => name.includes("*")));
  const routes = hosts.flatMap(({ owner, names }, index) => {
    const closed = index < lastWildcard && !owner.some(takesAll) ? [...owner, noRoute()] : owner;
    if (names.includes("*")) return closed;
    // Once ports are ignored, a domain that has one can never match.
    const live = ignoresPort ? names.filter((name) => !/:\d+$/.test(name)) : names;
    if (live.length === 0) return [];
    return closed.map((each) => narrowed(each, { [ignoresPort ? "host" : "authority"]: live }, config));
  });
  const isGuarded = Object.keys(strays).length > 0;
  return (isGuarded || routes.length === 0) && !routes.some(takesAll) ? [...routes, noRoute()] : routes;
}

/** A copy of a route that also has to meet `conditions`. */
export function narrowed(original: Part, conditions: Part, { ledger }: Message): Part {
  const { name, match = {}, ...rest } = original;
  const narrower = ledger.standsFor(match as Part, { ...conditions, ...(match as Part) });
  return ledger.standsFor(original, { name, match: narrower, ...rest });
}

export function takesAll({ match = {} }: Part): boolean {
  return Object.keys(match as Part).every((key) => key === "ignore_case");
}

function claims(hosts: Message[], scope: Scope): Claim<Part[]>[] {
  const seen = new Set<string>();
  return hosts.map((host) => {
    const names = host
      .require("domains")
      .texts("domains")
      .map((domain) => domain.toLowerCase());
    for (const name of names) {
      if (seen.has(name)) host.refuse("domains", `"${name}" is listed twice in this route config`);
      if (!/^(\*[^\s*]*|[^\s*]+\*?)$/.test(name))
        host.refuse("domains", `"${name}" is not a domain; "*" may only start or end one`);
      seen.add(name);
    }
    return { owner: virtualHost(host, scope), names };
  });
}

function virtualHost(host: Message, outer: Scope): Part[] {
  host.named("VirtualHost").text("name");
  host.ignore(STATISTICS, "virtual_clusters");
  host.onlyOff("include_is_timeout_retry_header");
  const own = mirrors(host, outer.context);
  const attemptCount = [
    ...(host.flag("include_request_attempt_count") ? ["request"] : []),
    ...(host.flag("include_attempt_count_in_response") ? ["response"] : []),
  ];
  const scope: Scope = {
    ...outer,
    levels: [level(host, outer.filters, host), ...outer.levels],
    bufferBytes: bufferBytes(host) ?? outer.bufferBytes,
    mirrors: own.length > 0 ? own : outer.mirrors,
    retry: retry(host.child("retry_policy")),
    hedges: hedges(host),
    rateLimits: readActions(host),
    attemptCount: attemptCount.length > 0 ? attemptCount : undefined,
  };
  const routes = host.children("routes").map((each) => route(each, scope));
  const requirement = host.word("require_tls", ["NONE", "EXTERNAL_ONLY", "ALL"]) ?? "NONE";
  if (requirement === "NONE") return routes;
  const headers = {
    "x-forwarded-proto": NOT_HTTPS,
    ...(requirement === "EXTERNAL_ONLY" && { "x-envoy-internal": { present: false } }),
  };
  // Envoy runs its filters before this redirect, with nothing that the host overrides.
  const before = guards(outer.filters, [new Map()]);
  return [
    host.yields({ match: { headers }, redirect: { scheme: "https", status: 301 }, ...before }),
    ...routes,
  ];
}
