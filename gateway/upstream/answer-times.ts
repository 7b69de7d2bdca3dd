import type { Host } from "./host.ts";

/** Clients choose the methods. The one longest unheard of makes room. */
const MAX_METHODS_PER_HOST = 256;
const RECENT_MS = 60_000;
/** A healthy host can lose this much to its scheduler or its garbage collector. */
const MIN_FAIR_WAIT_MS = 25;

interface Answers {
  /** The slowest of its latest answers; each newer one halves it. */
  readonly peakMs: number;
  readonly at: number;
}

/** How soon each host has lately answered each gRPC method: the evidence that it exists, and that a deadline could be met. */
export class AnswerTimes {
  readonly #byHost = new WeakMap<Host, Map<string, Answers>>();

  answered(host: Host, method: string, ms: number, now: number): void {
    const methods = this.#byHost.get(host) ?? new Map<string, Answers>();
    this.#byHost.set(host, methods);
    const peakMs = Math.max(ms, (methods.get(method)?.peakMs ?? 0) / 2);
    methods.delete(method);
    methods.set(method, { peakMs, at: now });
    if (methods.size > MAX_METHODS_PER_HOST) methods.delete(methods.keys().next().value as string);
  }

  /** A host that fails the method too is no witness against another. */
  missed(host: Host, method: string): void {
    this.#byHost.get(host)?.delete(method);
  }

  anyServes(hosts: readonly Host[], method: string, now: number): boolean {
    return hosts.some((host) => (this.#byHost.get(host)?.get(method)?.at ?? -Infinity) >= now - RECENT_MS);
  }

  anyInTime(hosts: readonly Host[], method: string, waitedMs: number, now: number): boolean {
    if (waitedMs < MIN_FAIR_WAIT_MS) return false;
    const since = now - waitedMs - RECENT_MS;
    return hosts.some((host) => {
      const answers = this.#byHost.get(host)?.get(method);
      return answers !== undefined && answers.at >= since && 2 * answers.peakMs <= waitedMs;
    });
  }
}
