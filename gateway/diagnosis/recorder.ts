/** Counts each request into its cell. This is all of diagnosis that runs on a request's path. */
import { NO_ROUTE } from "../config/schema/index.ts";
import { CAUSES } from "../core/causes.ts";
import { type Attempt, type Exchange, hasFailed, OTHER } from "../core/exchange.ts";
import { effectiveStatus } from "../core/grpc.ts";
import { type Cell, type Reason, SLICE_MS } from "./cell.ts";
import { Cells } from "./cells.ts";
import { add, bucketOf, type Signal, SLOT, signalOf4xx, type Timing } from "./counts.ts";
import { Examples } from "./examples.ts";

const METHODS = new Set(["GET", "HEAD", "POST", "PUT", "PATCH", "DELETE", "OPTIONS"]);
const OVERDUE_MS = 1000;
const MAX_OVERDUE = 10_000;

export class Recorder {
  readonly cells = new Cells();
  readonly examples = new Examples();
  readonly #overdue = new WeakSet<Attempt>();
  #slice = 0;
  #openedAt = 0;

  /** Says which slice is under way. */
  begin(slice: number, now: number): void {
    this.#slice = slice;
    this.#openedAt = now;
  }

  /**
   * A request counts once for each upstream that it tried, by the first attempt there. That shows
   * the failures which a retry hid, and keeps one bad request from passing for three.
   */
  record(exchange: Exchange): void {
    let upstream: string | undefined;
    for (const attempt of exchange.attempts) {
      if (attempt.upstream === upstream) continue;
      if (attempt.cause === "stale_connection" && attempt.retry === "retried") continue;
      upstream = attempt.upstream;
      this.#attempted(exchange, attempt);
    }
    if (upstream === undefined) this.#unsent(exchange);
  }

  /**
   * Counts the requests that have hung, since they may never end. Each counts once, when its wait
   * has become slow for its endpoint. `running` is oldest first.
   */
  recordOverdue(running: Iterable<{ readonly exchange: Exchange }>, now: number): void {
    let seen = 0;
    for (const { exchange } of running) {
      if (now - exchange.startedAt < OVERDUE_MS || seen++ >= MAX_OVERDUE) break;
      const attempt = exchange.attempts.at(-1);
      if (attempt?.running === undefined || this.#overdue.has(attempt)) continue;
      const ms = attempt.running.hostMs(now);
      if (ms < OVERDUE_MS) continue;
      const cell = this.#cellOf(exchange, attempt.upstream, attempt.host);
      const timing = attempt.answeredAt === undefined ? "slow_head" : "slow_body";
      if (cell === undefined || bucketOf(ms) < cell.slowFrom[timing]) continue;
      this.#overdue.add(attempt);
      this.#time(cell, timing, now - ms, now, exchange);
    }
  }

  #attempted(exchange: Exchange, attempt: Attempt): void {
    const cell = this.#cellOf(exchange, attempt.upstream, attempt.host);
    if (cell === undefined) return;
    add(cell.open, SLOT.requests);
    const { cause, startedAt, answeredAt, endedAt = exchange.endedAt ?? startedAt } = attempt;
    const status = effectiveStatus(attempt.status ?? 0, attempt.grpcStatus);
    const fault = cause === undefined ? undefined : CAUSES[cause].fault;
    if (cause !== undefined && (fault === "host" || fault === "upstream")) {
      const reason = cause === "upstream_error" ? status : cause;
      if (attempt.suspect === "gateway") this.#mark(cell, "dropped", reason, exchange);
      // Of the hosts' answers, only gRPC's 404 is ever laid to the client.
      else if (attempt.suspect === "client")
        this.#turnAway(cell, reason === cause ? 400 : 404, exchange, reason);
      else this.#fail(cell, reason, exchange);
    } else if (cause === "internal_error") {
      this.#mark(cell, "dropped", cause, exchange);
    } else if (status >= 400) {
      this.#turnAway(cell, status, exchange);
    } else if (endedAt - startedAt < OVERDUE_MS || !this.#overdue.has(attempt)) {
      // An attempt that lost to a hedge, or whose client gave up, took at least this long.
      // The time spent waiting for the client, to send or to read, is left out.
      const askedAt = startedAt - attempt.queuedMs + attempt.uploadMs;
      this.#time(cell, "slow_head", askedAt, answeredAt ?? endedAt, exchange);
      if (answeredAt !== undefined && !attempt.streamed)
        this.#time(cell, "slow_body", answeredAt + attempt.heldBackMs, endedAt, exchange);
    }
  }

  #unsent(exchange: Exchange): void {
    const { upstream = "", fallback, status } = exchange;
    const cause = typeof fallback?.reason === "string" ? fallback.reason : exchange.cause;
    const fault = cause === undefined ? undefined : CAUSES[cause].fault;
    const isUpstreams = upstream !== "" && (fault === "host" || fault === "upstream");
    const cell = this.#cellOf(exchange, isUpstreams ? upstream : "", "");
    if (cell === undefined) return;
    add(cell.open, SLOT.requests);
    // An operator asked for the first two, and a client may leave whenever it likes.
    if (cause === undefined || cause === "cancelled" || cause === "shutting_down" || status === 499) return;
    if (isUpstreams) this.#fail(cell, cause, exchange);
    else if (fault === "client") this.#turnAway(cell, CAUSES[cause].status, exchange, cause);
    else this.#mark(cell, "dropped", cause, exchange);
  }

  #fail(cell: Cell, reason: Reason, exchange: Exchange): void {
    this.#mark(cell, "failed", reason, exchange);
    if (!hasFailed(exchange)) add(cell.open, SLOT.hidden);
  }

  #turnAway(cell: Cell, status: number, exchange: Exchange, reason: Reason = status): void {
    // A 404 for a path that never worked is a scan or a typo.
    if (status === 404 && exchange.endpoint === OTHER) return;
    this.#mark(cell, signalOf4xx(status), reason, exchange);
  }

  #mark(cell: Cell, signal: Signal, reason: Reason, exchange: Exchange): void {
    add(cell.open, SLOT[signal]);
    cell.latestReason[signal] = reason;
    this.examples.add(signal, cell, exchange);
  }

  /** A wait belongs to the slice in which it began. By their ends, the stragglers of a burst would pass for a slowdown. */
  #time(cell: Cell, timing: Timing, from: number, to: number, exchange: Exchange): void {
    const bucket = bucketOf(to - from);
    const isHead = timing === "slow_head";
    const slot = (isHead ? SLOT.slow_head : SLOT.slow_body) + bucket;
    if (from >= this.#openedAt) add(cell.open, slot);
    else cell.amend(Math.max(0, this.#slice - Math.ceil((this.#openedAt - from) / SLICE_MS)), slot);
    if (bucket >= (isHead ? cell.slowFrom.slow_head : cell.slowFrom.slow_body))
      this.examples.add(timing, cell, exchange);
  }

  #cellOf(exchange: Exchange, upstream: string, host: string): Cell | undefined {
    const { route = NO_ROUTE, method, endpoint = "", caller = "" } = exchange;
    return this.cells.of(route, METHODS.has(method) ? method : OTHER, endpoint, caller, upstream, host);
  }
}
