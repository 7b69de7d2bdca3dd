/** The real namer and the real diagnosis, with no sockets, on a clock that a loop moves. */
import { parseConfig } from "../../../gateway/config/parse.ts";
import type { Attempt, Exchange } from "../../../gateway/core/exchange.ts";
import { Records } from "../../../gateway/core/records.ts";
import { Diagnosis, type DiagnosisOptions } from "../../../gateway/diagnosis/diagnosis.ts";
import { Names } from "../../../gateway/routing/names/names.ts";

export class SimulatedClock {
  time = 0;
  lostMs = 0;
  readonly loop = { lost: () => this.lostMs, delay: () => 0, afterReading: () => {} };
  /** Latest first. */
  readonly #timers: { at: number; run: () => void }[] = [];

  now = () => this.time;
  wall = () => Date.UTC(2026, 0, 1) + this.time;

  after(ms: number, run: () => void) {
    const timer = { at: this.time + ms, run };
    this.#timers.splice(this.#timers.findLastIndex(({ at }) => at > timer.at) + 1, 0, timer);
    return { cancel: () => {} };
  }

  /** Runs the next timer that is due by `end`, and says whether there was one. */
  step(end: number): boolean {
    const timer = (this.#timers.at(-1)?.at ?? Infinity) <= end ? this.#timers.pop() : undefined;
    this.time = timer?.at ?? end;
    timer?.run();
    return timer !== undefined;
  }
}

export function rig(routeNames: string[], options: Partial<DiagnosisOptions> = {}) {
  const clock = new SimulatedClock();
  const records = new Records(clock);
  const names = new Names(1);
  const routes = routeNames.map((name) => ({ name, match: { prefix: `/${name}` }, upstream: "app" }));
  names.configure(parseConfig({ upstreams: { app: { hosts: "127.0.0.1:1" } }, routes }).routes);
  records.exchanges.subscribe((exchange) => names.learn(exchange));
  const faults: string[] = [];
  records.events.subscribe((event) => event.type === "fault" && faults.push(event.error));
  const diagnosis = new Diagnosis({
    clock,
    records,
    hostsOf: () => [],
    drainedOf: () => [],
    mirrorReports: () => [],
    ...options,
  });
  let ids = 0;

  return {
    clock,
    records,
    diagnosis,
    /** A request that has been routed and named. */
    open(route: string | undefined, method: string, target: string, agent: string): Exchange {
      const headers = ["User-Agent", agent];
      const exchange = {
        id: `r${++ids}`,
        startedAt: clock.time,
        method,
        target,
        headers,
        route,
        attempts: [],
        endpoint: undefined,
        endpointKey: undefined,
        caller: undefined,
        callerKey: undefined,
        upstream: undefined,
        fallback: undefined,
        replyHeaders: undefined,
        status: 0,
        cause: undefined,
        endedAt: undefined,
      };
      names.name(exchange);
      return exchange;
    },
    attempt(exchange: Exchange, upstream: string, host: string): Attempt {
      const attempt = {
        upstream,
        host,
        queuedMs: 0,
        startedAt: clock.time,
        answeredAt: undefined,
        endedAt: undefined,
        running: { hostMs: (now: number) => now - (attempt.answeredAt ?? attempt.startedAt) },
        uploadMs: 0,
        heldBackMs: 0,
        streamed: false,
        status: undefined,
        cause: undefined,
        suspect: undefined,
      };
      exchange.attempts.push(attempt);
      return attempt;
    },
    end(exchange: Exchange, status: number, cause?: Exchange["cause"]) {
      exchange.status = status;
      exchange.cause = cause;
      exchange.endedAt = clock.time;
      records.exchanges.emit(exchange);
    },
    /** `analysed` is called after each analysis. */
    async runTo(end: number, analysed?: () => void) {
      while (clock.step(end)) {
        if (diagnosis.working === undefined) continue;
        await diagnosis.working;
        analysed?.();
      }
      if (faults.length > 0) throw new Error(faults[0]);
    },
  };
}
