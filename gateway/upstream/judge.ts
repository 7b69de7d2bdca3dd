/** Gathers the facts of an attempt, asks `blame` whose fault a failure was, and gives the lease its verdict. */
import type { Cause } from "../core/causes.ts";
import type { Clock } from "../core/clock.ts";
import type { Outcome } from "../core/evidence.ts";
import type { Attempt, Exchange } from "../core/exchange.ts";
import { DEADLINE_EXCEEDED, effectiveStatus, isDeadlineNear, UNIMPLEMENTED } from "../core/grpc.ts";
import { AnswerTimes } from "./answer-times.ts";
import { blame } from "./blame.ts";
import type { UpstreamCall } from "./call.ts";
import type { Lease } from "./lease.ts";
import { OUR_SHORTAGE } from "./transport/dial.ts";
import { isOutsized, REFUSED_AS_EXCESSIVE } from "./transport/outsized.ts";
import type { Watchdog } from "./watchdog.ts";

export interface JudgeRules {
  /** An idle timeout never counts against a host, even one that owed bytes. */
  readonly excusesIdle: boolean;
  /** A gRPC status counts against a host only in the head, and whatever the call's deadline or method. */
  readonly literalGrpc: boolean;
}

export interface JudgeOptions extends JudgeRules {
  readonly clock: Clock;
  /** The route's timeout; 0 is off. */
  readonly overall: number;
}

export interface Judged {
  readonly call: UpstreamCall;
  readonly lease: Lease;
  readonly record: Attempt;
  readonly watchdog: Watchdog;
  /** The reply's head has been passed on. */
  readonly answered: boolean;
  readonly statedLength: boolean;
  /** How long the head took, if the host had the whole request by then. */
  readonly headMs: number | undefined;
}

/** One for each route. A lease takes only its first verdict, so an attempt may ask more than once. */
export class Judge {
  readonly #options: JudgeOptions;
  readonly #answerTimes = new AnswerTimes();

  constructor(options: JudgeOptions) {
    this.#options = options;
  }

  /** Judges the host by its status. */
  answer(attempt: Judged): void {
    const { call, record, lease, headMs } = attempt;
    const status = effectiveStatus(record.status ?? 0, record.grpcStatus);
    if (call.exchange.grpc !== undefined && !this.#options.literalGrpc) {
      if (status >= 500 && !this.#isHostsStatus(attempt)) return;
      if (status < 300 && headMs !== undefined)
        this.#answerTimes.answered(lease.host, call.request.target, headMs, this.#options.clock.now());
    }
    const servedInMs = status < 400 ? headMs : undefined;
    call.upstream.shortenedTimeouts?.answered(lease.host, call.exchange, record, servedInMs);
    report(attempt, status, undefined, headMs);
  }

  failure(attempt: Judged, cause: Cause, now: number): void {
    const waitedMs = attempt.watchdog.waitedMs(now);
    if (this.#isHostsFault(attempt, cause, now, waitedMs))
      report(attempt, "local_failure", cause, attempt.answered ? attempt.headMs : waitedMs);
    // A cut reply is no success, even when the host is excused.
    else if (attempt.answered && cause !== "reset") this.answer(attempt);
  }

  isDeadlineNear({ grpc, startedAt }: Exchange): boolean {
    return !this.#options.literalGrpc && isDeadlineNear(grpc, this.#options.clock.now() - startedAt);
  }

  /** A failing gRPC status may only say that the client's deadline could not be met, or its method not found. */
  #isHostsStatus(attempt: Judged): boolean {
    const { exchange } = attempt.call;
    const now = this.#options.clock.now();
    const waitedMs = attempt.watchdog.waitedMs(now);
    const timeoutMs = exchange.grpc?.timeoutMs;
    const isLate = attempt.record.grpcStatus === DEADLINE_EXCEEDED || this.isDeadlineNear(exchange);
    if (timeoutMs === undefined || !isLate)
      return this.#isHostsFault(attempt, "upstream_error", now, waitedMs);
    // It may have given up early, so what counts is all the time that it could have taken.
    const allowedMs = waitedMs + Math.max(0, exchange.startedAt + timeoutMs - now);
    return this.#isHostsFault(attempt, "deadline_exceeded", now, allowedMs);
  }

  #isHostsFault(attempt: Judged, cause: Cause, now: number, waitedMs: number): boolean {
    const { overall, excusesIdle } = this.#options;
    const { call, lease, record, watchdog, answered } = attempt;
    const { available, shortenedTimeouts } = call.upstream;
    const { target, headers, body } = call.request;
    const ranMs = watchdog.ranMs(now);
    const missed = cause === "deadline_exceeded" && !answered;
    const lacksMethod = record.grpcStatus === UNIMPLEMENTED;
    if (missed || lacksMethod) this.#answerTimes.missed(lease.host, target);
    const suspect = blame(cause, {
      answered,
      owedBytes: !excusesIdle && (!answered || attempt.statedLength),
      shareOfTimeout: overall === 0 ? 1 : ranMs / overall,
      awaitedClient: body?.starved === true,
      heldBackMs: watchdog.heldBackMs,
      lostMs: now - record.startedAt - ranMs,
      shortage: OUR_SHORTAGE.has(record.detail ?? ""),
      excessive:
        record.detail === REFUSED_AS_EXCESSIVE || isOutsized(target, call.exchange.sentHeaders ?? headers),
      peersInTime: missed && this.#answerTimes.anyInTime(available, target, waitedMs, now),
      unprovenTimeout: shortenedTimeouts?.missed(lease.host, call.exchange, record, cause) === true,
      unknownMethod: lacksMethod && !this.#answerTimes.anyServes(available, target, now),
    });
    // A 5xx that is then discarded keeps its own cause.
    if (cause === record.cause) record.suspect = suspect;
    return suspect === "host";
  }
}

function report(
  { lease, record }: Judged,
  outcome: Outcome,
  cause: Cause | undefined,
  waitedMs: number | undefined,
): void {
  if (lease.judge({ outcome, cause, waitedMs })) record.ejected = true;
}
