/** The cache at work. It is loaded only once a config has a route that uses it. */
import { type Config, identityOf } from "../../config/schema/index.ts";
import type { RouteConfig } from "../../config/schema/route.ts";
import type { UpstreamPolicy } from "../../upstream/call.ts";
import type { StandIn } from "../fallback.ts";
import { cache } from "./cache.ts";
import type { CacheContext, CacheOptions } from "./context.ts";
import { Flights } from "./flight.ts";
import { invalidate } from "./invalidate.ts";
import type { Resource, Scope } from "./lookup.ts";
import { Store } from "./store.ts";

/** A route's keys that have no bearing on what its upstream answers. */
const INCIDENTAL = [
  "name",
  "timeout",
  "idle_timeout",
  "retry",
  "hedge_after",
  "rate_limit",
  "mirror",
  "fallback",
  "response_headers",
  "compress",
  "max_request_body",
];

export class Engine {
  readonly store: Store;
  readonly flights = new Flights();
  readonly #context: CacheContext;
  #scopes = new Map<
    string,
    { readonly scope: Scope; readonly identity: string; readonly fingerprint: string }
  >();
  #scopesMade = 0;

  constructor(config: Config, options: CacheOptions) {
    this.store = new Store(config.cache.max_size);
    this.#context = { ...options, store: this.store, flights: this.flights };
  }

  /** A route keeps its replies only if it still sends the same requests to the same hosts. */
  configure(config: Config): void {
    const old = new Map([...this.#scopes.values()].map((kept) => [kept.identity, kept]));
    this.#scopes = new Map();
    for (const route of config.routes) {
      if (!route.cache) continue;
      const fingerprint = fingerprintOf(route, config);
      const identity = identityOf(route);
      const earlier = old.get(identity);
      const edits = route.request_headers;
      const fixed = new Set(
        edits?.format ? [] : Object.keys(edits?.set ?? {}).filter((name) => !edits?.add?.[name]),
      );
      const scope =
        earlier?.fingerprint === fingerprint
          ? earlier.scope
          : { id: ++this.#scopesMade, route: route.name, config: route.cache, fixed };
      scope.route = route.name;
      this.#scopes.set(route.name, { scope, identity, fingerprint });
    }
    this.purge(({ scope }) => this.#scopes.get(scope.route)?.scope !== scope);
    this.store.resize(config.cache.max_size);
  }

  /** Reads and writes often have routes of their own, so every route's writes invalidate. */
  policy(route: string, standIn: StandIn): UpstreamPolicy | undefined {
    if (this.#scopes.size === 0) return undefined;
    const scope = this.#scopes.get(route)?.scope;
    const writes = invalidate(this.#context);
    return scope === undefined ? writes : (next) => writes(cache(scope, this.#context, standIn)(next));
  }

  /** Returns how many replies went. */
  purge(matches: (resource: Resource) => boolean): number {
    for (const flight of this.flights.byUrl) if (matches(flight.resource)) flight.invalidate();
    return this.store.purge(matches);
  }

  close(): void {
    for (const flight of [...this.flights.byUrl]) flight.cancellation.cancel("shutting_down");
  }
}

function fingerprintOf(route: RouteConfig, { upstreams }: Config): string {
  const names =
    route.split?.map((share) => share.upstream) ??
    (route.upstream ? [route.upstream] : Object.keys(upstreams));
  return JSON.stringify([
    Object.entries(route).filter(([key]) => !INCIDENTAL.includes(key)),
    names.map((name) => {
      const { hosts, tls, credentials } = upstreams[name] ?? {};
      return [hosts?.map(({ address }) => address), tls, credentials];
    }),
  ]);
}
