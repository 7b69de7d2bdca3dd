/**
 * Load at a fixed rate. Requests leave on schedule whether or not earlier ones were answered,
 * so a proxy that stalls is charged for every request that it held up.
 */
import { setTimeout as sleep } from "node:timers/promises";
import { Pool } from "undici";
import type { Scope } from "../harness/scope.ts";
import { percentile } from "../harness/statistics.ts";
import { type Call, faultIn, requestOf } from "./workloads.ts";

/** Past this, requests queue in the pool, and the wait counts as latency. */
const MAX_CONNECTIONS = 512;
const TIMEOUT_MS = 10_000;

export interface Outcome {
  latenciesMs: number[];
  errors: number;
  firstError?: string;
}

export type OpenLoop = (rate: number, seconds: number) => Promise<Outcome>;

export function openLoop(scope: Scope, url: string, call: Call): OpenLoop {
  const pool = new Pool(url, {
    connections: MAX_CONNECTIONS,
    headersTimeout: TIMEOUT_MS,
    bodyTimeout: TIMEOUT_MS,
  });
  scope.defer(() => pool.destroy());
  const request = { path: call.path, ...requestOf(call) };

  function send(outcome: Outcome): Promise<void> {
    // Timed from the real departure: this process's timer jitter is not the proxy's doing.
    const sentMs = performance.now();
    let status = 0;
    let bytes = 0;
    return new Promise((resolve) => {
      const finish = (fault: string | undefined): void => {
        outcome.latenciesMs.push(performance.now() - sentMs);
        if (fault !== undefined) outcome.errors++;
        outcome.firstError ??= fault;
        resolve();
      };
      pool.dispatch(request, {
        // undici picks its handler interface by the presence of this method.
        onRequestStart: () => {},
        onResponseStart: (_, statusCode) => {
          status = statusCode;
        },
        onResponseData: (_, chunk) => {
          bytes += chunk.length;
        },
        onResponseEnd: () => finish(faultIn(call, status, bytes)),
        onResponseError: (_, error) => finish(error.message),
      });
    });
  }

  return async (rate, seconds) => {
    const outcome: Outcome = { latenciesMs: [], errors: 0 };
    const sent: Promise<void>[] = [];
    const startedMs = performance.now();
    while (sent.length < rate * seconds) {
      const waitMs = startedMs + (sent.length * 1000) / rate - performance.now();
      if (waitMs > 0) await sleep(waitMs);
      else sent.push(send(outcome));
    }
    await Promise.all(sent);
    return outcome;
  };
}

export const LATENCY_COLUMNS = { p50: "p50, ms", p99: "p99, ms", max: "Slowest, ms" };
export type LatencyKey = keyof typeof LATENCY_COLUMNS;

/** Refuses a run with errors in it, since failing is often the quickest way to answer. */
export function latencyOf({ latenciesMs, errors, firstError }: Outcome): Record<LatencyKey, number> {
  if (errors > 0)
    throw new Error(`${errors} of ${latenciesMs.length} requests failed; the first: ${firstError}`);
  return {
    p50: percentile(latenciesMs, 50),
    p99: percentile(latenciesMs, 99),
    max: percentile(latenciesMs, 100),
  };
}
