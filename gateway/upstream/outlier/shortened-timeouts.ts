/**
 * A reload can cut a timeout below what every host needs. The timeouts that follow are the change's
 * doing, so they count against nobody until some host has shown that the endpoint can be served in time.
 */
import { identityOf } from "../../config/schema/index.ts";
import type { RouteConfig } from "../../config/schema/route.ts";
import type { Verdict } from "../../core/evidence.ts";
import { type Exchange, OTHER } from "../../core/exchange.ts";
import { isTimeout } from "./evidence.ts";

/** Answers in a row by one host that prove a timeout. One in half the time counts for several. */
const PROOF = 20;
const WITH_TIME_TO_SPARE = 4;
/** For one route. Further endpoints share one proof with those that have no name. */
const MAX_ENDPOINTS = 200;

interface Cut {
  readonly fromMs: number;
  readonly toMs: number;
  /** By endpoint: each host's answers in a row, until one has given enough. */
  readonly proofs: Map<number | undefined, WeakMap<object, number> | "proven">;
}

function shortestTimeout({ timeout, idle_timeout, retry }: RouteConfig): number {
  return Math.min(timeout || Infinity, idle_timeout || Infinity, retry?.per_try_timeout || Infinity);
}

export class ShortenedTimeouts {
  /** By the route's identity. */
  #routes = new Map<string, RouteConfig>();
  /** By the route's name. */
  #cuts = new Map<string | undefined, Cut>();

  configure(routes: readonly RouteConfig[]): void {
    const cuts = new Map<string | undefined, Cut>();
    for (const route of routes) {
      const old = this.#routes.get(identityOf(route));
      if (old === undefined) continue;
      const cut = this.#cuts.get(old.name);
      const fromMs = cut?.fromMs ?? shortestTimeout(old);
      const toMs = shortestTimeout(route);
      if (toMs < fromMs) cuts.set(route.name, cut?.toMs === toMs ? cut : { fromMs, toMs, proofs: new Map() });
    }
    this.#cuts = cuts;
    this.#routes = new Map(routes.map((route) => [identityOf(route), route]));
  }

  /** Takes note of a verdict, and returns true if it is a timeout that must not count. */
  excuses(host: object, exchange: Exchange, { outcome, cause, waitedMs }: Verdict): boolean {
    const cut = this.#cuts.size === 0 ? undefined : this.#cuts.get(exchange.route);
    if (cut === undefined) return false;
    const { proofs, toMs } = cut;
    const hasOwn =
      exchange.endpoint !== OTHER && (proofs.size < MAX_ENDPOINTS || proofs.has(exchange.endpointKey));
    const key = hasOwn ? exchange.endpointKey : undefined;
    const answers = proofs.get(key) ?? new WeakMap<object, number>();
    if (answers === "proven") return false;

    if (outcome === "local_failure") answers.delete(host);
    else if (outcome < 400 && waitedMs !== undefined) {
      const worth = waitedMs <= toMs / 2 ? WITH_TIME_TO_SPARE : 1;
      const count = waitedMs < toMs ? (answers.get(host) ?? 0) + worth : 0;
      proofs.set(key, count >= PROOF ? "proven" : answers.set(host, count));
    }
    return isTimeout(cause);
  }
}
