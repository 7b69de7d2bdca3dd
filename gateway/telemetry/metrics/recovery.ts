/** What cache, fallback, credentials and hedging did. */

import type { BackgroundFetch, CacheResult, Exchange } from "../../core/exchange.ts";
import { effectiveStatus } from "../../core/grpc.ts";
import { winsRace } from "../../policies/hedge.ts";
import type { Sources } from "../sources.ts";
import { Memo } from "./memo.ts";
import type { Metrics } from "./registry.ts";

const CACHE_RESULTS: readonly CacheResult[] = ["hit", "miss", "shared", "revalidated", "stale", "bypass"];

/** Returns the function that counts an exchange. */
export function observeRecovery(
  metrics: Metrics,
  { records, caches }: Sources,
): (exchange: Exchange) => void {
  const reads = metrics.counter("cache_requests_total", "GET and HEAD requests on routes with a cache.", [
    "route",
    "result",
  ]);
  const bytes = metrics.gauge("cache_bytes", "Memory that stored replies take.").of();
  const entries = metrics.gauge("cache_entries", "Stored replies.").of();
  const evictions = metrics.counter("cache_evictions_total", "Replies dropped to make room.").of();
  const fallbacks = metrics.counter(
    "fallbacks_total",
    "Failures that a client was spared, by what stood in.",
    ["route", "source"],
  );
  const fetches = metrics.counter("token_fetches_total", "Requests to an upstream's token endpoint.", [
    "upstream",
    "result",
  ]);
  const hedges = metrics.counter("hedges_total", "Hedges, by whether theirs was the first good reply.", [
    "route",
    "result",
  ]);

  function countHedges({ exchange: { route }, attempts }: BackgroundFetch): void {
    for (const { kind, status, grpcStatus } of attempts) {
      if (kind === "hedge" && route !== undefined)
        hedges.of(route, winsRace(status && effectiveStatus(status, grpcStatus)) ? "won" : "lost").value++;
    }
  }

  const readsByRoute = metrics.memo((route) => new Memo((result: CacheResult) => reads.of(route, result)));

  function count(exchange: Exchange): void {
    const { route, cache, fallback, attempts } = exchange;
    if (route === undefined) return;
    if (cache !== undefined) readsByRoute.of(route).of(cache).value++;
    if (fallback !== undefined) fallbacks.of(route, fallback.source).value++;
    if (attempts.length > 1) countHedges({ exchange, attempts });
  }

  records.backgroundFetches.subscribe(countHedges);
  records.events.subscribe((event) => {
    if (event.type === "token_fetched") fetches.of(event.upstream, "ok").value++;
    if (event.type === "token_failed") fetches.of(event.upstream, "failed").value++;
  });

  metrics.collect(({ routes, upstreams }) => {
    ({ bytes: bytes.value, entries: entries.value, evictions: evictions.value } = caches.usage);
    for (const { name, cache, fallback, hedge_after } of routes) {
      if (cache) for (const result of CACHE_RESULTS) reads.of(name, result);
      if (cache) fallbacks.of(name, "cache");
      for (const step of fallback) fallbacks.of(name, step.respond ? "respond" : "upstream");
      if (hedge_after > 0) for (const result of ["won", "lost"]) hedges.of(name, result);
    }
    for (const [name, { credentials }] of Object.entries(upstreams)) {
      if (credentials !== undefined) for (const result of ["ok", "failed"]) fetches.of(name, result);
    }
  });
  return count;
}
