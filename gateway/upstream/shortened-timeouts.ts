/**
 * A reload can cut a timeout below what every host needs. This keeps the evidence that `blame` asks for:
 * whether, since the cut, some host has shown that the timeout can be met.
 */
import { type Config, identityOf } from "../config/schema/index.ts";
import type { RouteConfig } from "../config/schema/route.ts";
import type { Cause } from "../core/causes.ts";
import { type Attempt, type Exchange, OTHER } from "../core/exchange.ts";
import type { Host } from "./host.ts";

/** Answers in a row by one host that prove a timeout. One in half the time counts for several. */
const PROOF = 20;
const WITH_TIME_TO_SPARE = 4;
/** For one route. Further endpoints share one proof with those that have no name. */
const MAX_ENDPOINTS = 200;

/** One timeout that is shorter than it was. Each endpoint needs its own proof; connects have none, and share one. */
class Cut {
  readonly fromMs: number;
  readonly toMs: number;
  /** Requests of earlier configs ran under the old timeout. */
  readonly generation: number;
  /** By endpoint: each host's answers in a row, until one has given enough. */
  readonly #proofs = new Map<number | undefined, WeakMap<Host, number> | "proven">();

  constructor(fromMs: number, toMs: number, generation: number) {
    this.fromMs = fromMs;
    this.toMs = toMs;
    this.generation = generation;
  }

  /** Notes how long a host took, and returns true while the timeout is unproven. */
  note(host: Host, ms: number, endpoint?: number): boolean {
    const proofs = this.#proofs;
    const key = proofs.size < MAX_ENDPOINTS || proofs.has(endpoint) ? endpoint : undefined;
    const answers = proofs.get(key) ?? new WeakMap<Host, number>();
    if (answers === "proven") return false;
    const worth = ms <= this.toMs / 2 ? WITH_TIME_TO_SPARE : 1;
    const count = ms < this.toMs ? (answers.get(host) ?? 0) + worth : 0;
    proofs.set(key, count >= PROOF ? "proven" : answers.set(host, count));
    return count < PROOF;
  }
}

type Limit = readonly [identity: string, name: string, ms: number];

/** One kind of timeout, followed from config to config. */
class Cuts {
  #byIdentity = new Map<string, Cut | number>();
  #byName = new Map<string | undefined, Cut>();

  configure(limits: readonly Limit[], generation: number): void {
    const before = this.#byIdentity;
    this.#byIdentity = new Map();
    this.#byName = new Map();
    for (const [identity, name, ms] of limits) {
      const old = before.get(identity) ?? ms;
      const fromMs = old instanceof Cut ? old.fromMs : old;
      if (ms < fromMs)
        this.#byName.set(name, old instanceof Cut && old.toMs === ms ? old : new Cut(fromMs, ms, generation));
      this.#byIdentity.set(identity, this.#byName.get(name) ?? ms);
    }
  }

  of(name: string | undefined, { generation = Infinity }: Exchange): Cut | undefined {
    const cut = this.#byName.size === 0 ? undefined : this.#byName.get(name);
    return cut !== undefined && generation >= cut.generation ? cut : undefined;
  }
}

export class ShortenedTimeouts {
  readonly #replies = new Cuts();
  readonly #connects = new Cuts();

  configure({ routes, upstreams }: Pick<Config, "routes" | "upstreams">, generation: number): void {
    this.#replies.configure(
      routes.map((route) => [identityOf(route), route.name, shortestTimeout(route)]),
      generation,
    );
    this.#connects.configure(
      Object.entries(upstreams).map(([name, { connect_timeout }]) => [name, name, connect_timeout]),
      generation,
    );
  }

  /** `servedInMs` is how long the head took, if it was a success. */
  answered(host: Host, exchange: Exchange, attempt: Attempt, servedInMs: number | undefined): void {
    const { upstream, startedAt, connectedAt = startedAt } = attempt;
    this.#connects.of(upstream, exchange)?.note(host, connectedAt - startedAt);
    if (servedInMs !== undefined)
      this.#replies.of(exchange.route, exchange)?.note(host, servedInMs, endpointOf(exchange));
  }

  /** Notes a timeout, and returns true if it is one that was cut, and that no host has proven since. */
  missed(host: Host, exchange: Exchange, { upstream }: Attempt, cause: Cause): boolean {
    if (cause === "connect_timeout")
      return this.#connects.of(upstream, exchange)?.note(host, Infinity) === true;
    if (cause !== "timeout" && cause !== "per_try_timeout" && cause !== "idle_timeout") return false;
    return this.#replies.of(exchange.route, exchange)?.note(host, Infinity, endpointOf(exchange)) === true;
  }
}

function shortestTimeout({ timeout, idle_timeout, retry }: RouteConfig): number {
  return Math.min(timeout || Infinity, idle_timeout || Infinity, retry?.per_try_timeout || Infinity);
}

function endpointOf({ endpoint, endpointKey }: Exchange): number | undefined {
  return endpoint === OTHER ? undefined : endpointKey;
}
