/** The end of the pipeline: one request to one host. */

import type { Duplex } from "node:stream";
import type { FaultHandler } from "../core/cancellation.ts";
import { CAUSES, type Cause } from "../core/causes.ts";
import { type Clock, timeLimit } from "../core/clock.ts";
import type { Attempt, RunningAttempt } from "../core/exchange.ts";
import { effectiveStatus, grpcStatusIn } from "../core/grpc.ts";
import { endToEnd, getHeader, type HeaderList } from "../core/headers.ts";
import { discard, failure, type Reply, retryAfter } from "../core/reply.ts";
import { type BodySource, ReplyBody } from "../core/reply-body.ts";
import { Tunnel, type TunnelOwner } from "../core/tunnel.ts";
import type { AbandonedAttempts } from "./abandoned-attempts.ts";
import type { UpstreamCall, UpstreamHandler } from "./call.ts";
import { GuardedReceiver } from "./guarded-receiver.ts";
import { Judge, type Judged, type JudgeRules } from "./judge.ts";
import type { Lease } from "./lease.ts";
import { outboundHeaders } from "./outbound-headers.ts";
import { isStream } from "./streams.ts";
import type { Receiver, Transfer } from "./transport/transport.ts";
import { Watchdog, type Watched } from "./watchdog.ts";

/** Milliseconds; 0 is off. */
export interface AttemptTimeouts {
  readonly overall: number;
  readonly perTry: number;
  readonly idle: number;
}

const MAX_INTERIM_REPLIES = 16;

export const NO_TIMEOUTS: AttemptTimeouts = { overall: 0, perTry: 0, idle: 0 };

export interface AttemptRules extends JudgeRules {
  /** The per-try timeout starts once there is a connection, not with the attempt. */
  readonly perTryFromConnect: boolean;
  /** A connection is a local success, so failures on working connections never add up. */
  readonly connectIsSuccess: boolean;
}

export interface AttemptOptions extends AttemptTimeouts, AttemptRules {
  readonly clock: Clock;
  /** For routes that hedge. */
  readonly abandoned?: AbandonedAttempts | undefined;
}

export function attempt(options: AttemptOptions): UpstreamHandler {
  const judge = new Judge(options);

  function begin(call: UpstreamCall, lease: Lease | Cause, queuedMs = 0): Promise<Reply> {
    if (typeof lease !== "string")
      return new Promise((resolve) => {
        let forwarding: Forwarding | undefined;
        try {
          forwarding = new Forwarding(call, lease, queuedMs, options, judge, resolve);
          forwarding.start();
        } catch (error) {
          lease.release();
          if (forwarding === undefined) throw error;
          forwarding.onFault(error);
        }
      });
    return Promise.resolve(
      failure(
        lease,
        CAUSES[lease].fault === "upstream" ? retryAfter(call.upstream.msUntilNextHost(call.exchange)) : [],
      ),
    );
  }

  return (call) => {
    const admission: Lease | Cause | Promise<Lease | Cause> =
      call.cancellation.cause ?? call.upstream.admit(call);
    if (!(admission instanceof Promise)) return begin(call, admission);
    call.request.body?.rewind();
    const queuedAt = options.clock.now();
    return admission.then((lease) => begin(call, lease, options.clock.now() - queuedAt));
  };
}

class Forwarding implements Receiver, BodySource, TunnelOwner, Watched, Judged, RunningAttempt, FaultHandler {
  readonly call: UpstreamCall;
  readonly lease: Lease;
  readonly watchdog: Watchdog;
  record: Attempt;
  statedLength = false;
  headMs: number | undefined;
  readonly #options: AttemptOptions;
  readonly #clock: Clock;
  readonly #judge: Judge;
  #resolve: (reply: Reply) => void;
  #transfer: Transfer | undefined;
  #body: ReplyBody | Tunnel | undefined;
  #interims = 0;
  /** The head of a reply that stated no length. */
  #openEnded: HeaderList | undefined;
  #chunks = 0;

  constructor(
    call: UpstreamCall,
    lease: Lease,
    queuedMs: number,
    options: AttemptOptions,
    judge: Judge,
    resolve: (reply: Reply) => void,
  ) {
    this.call = call;
    this.lease = lease;
    this.#options = options;
    const { clock } = options;
    this.#clock = clock;
    this.#judge = judge;
    this.#resolve = resolve;
    const now = clock.now();
    this.record = {
      kind: call.kind,
      upstream: call.upstream.name,
      host: lease.host.label,
      scheme: lease.host.endpoint.tls ? "https" : "http",
      target: call.request.target,
      probe: lease.probe,
      spanId: call.exchange.trace?.newSpanId(),
      queuedMs,
      startedAt: now,
      connectedAt: undefined,
      tlsMs: undefined,
      answeredAt: undefined,
      endedAt: undefined,
      running: this,
      uploadMs: 0,
      heldBackMs: 0,
      streamed: false,
      status: undefined,
      grpcStatus: undefined,
      cause: undefined,
      suspect: undefined,
      detail: undefined,
      ejected: false,
      retry: undefined,
    };
    this.watchdog = new Watchdog(this, options.idle, clock, now);
  }

  get answered(): boolean {
    return this.#body !== undefined;
  }

  /** A success counts once its body is whole, but a probe cannot wait out what may be an endless stream. */
  get #judgesEarly(): boolean {
    return this.lease.testsRecovery && !this.statedLength;
  }

  hostMs(now: number): number {
    const { answeredAt, streamed } = this.record;
    if (streamed || this.watchdog.paused || this.call.request.body?.starved) return 0;
    if (answeredAt === undefined) return this.watchdog.waitedMs(now);
    const bodyMs = now - answeredAt - this.watchdog.heldBackMs;
    return this.#openEnded !== undefined && isStream(this.#openEnded, bodyMs, this.#chunks) ? 0 : bodyMs;
  }

  start(): void {
    const { request, exchange, cancellation } = this.call;
    const { host } = this.lease;
    const freshConnection = exchange.attempts.at(-1)?.cause === "stale_connection";
    exchange.attempts.push(this.record);

    request.body?.whenSettled(() => this.watchdog.asked());
    if (!this.#options.perTryFromConnect) this.#armPerTryTimer();
    this.#transfer = host.transport.send(
      {
        method: request.method,
        target: request.target,
        scheme: request.scheme,
        headers: outboundHeaders(this.call, host, this.record),
        body: request.body?.open(() => this.watchdog.asked()),
        upgrade: request.upgrade,
        freshConnection,
        client: exchange,
      },
      new GuardedReceiver(this),
    );
    cancellation.onCancel((cause) => {
      if (cause !== "abandoned" || !this.#runOn()) this.#abort(cause);
    });
  }

  onConnected(tlsMs: number | undefined): void {
    const now = this.#clock.now();
    this.record.connectedAt = now;
    // It may have joined a shared connection halfway through the handshake.
    if (tlsMs !== undefined) this.record.tlsMs = Math.min(tlsMs, now - this.record.startedAt);
    if (this.#options.perTryFromConnect) this.#armPerTryTimer();
    if (this.#options.connectIsSuccess) this.lease.host.outlier.streaks.consecutive_local_origin_failure = 0;
  }

  onInterim(status: number, headers: HeaderList): void {
    // weir invites a body itself. The count bounds what can pile up for a client that does not read.
    if (status !== 100 && ++this.#interims <= MAX_INTERIM_REPLIES)
      this.call.request.interim?.sendInterim(status, endToEnd(headers));
  }

  onHead(status: number, statusText: string | undefined, raw: HeaderList): void {
    this.#noteHead(status);
    this.statedLength = getHeader(raw, "content-length") !== undefined;
    if (!this.statedLength) this.#openEnded = raw;
    const { grpc } = this.call.exchange;
    const counted = this.#noteStatus(status, raw);
    // A gRPC head says nothing yet, so that probe waits for the first message.
    if (counted >= 500 || (this.#judgesEarly && grpc === undefined)) this.#judge.answer(this);
    this.#pass(status, statusText, endToEnd(raw), new ReplyBody(this));
  }

  onUpgrade(raw: HeaderList, socket: Duplex): void {
    this.#noteHead(101);
    this.record.streamed = true;
    this.#judge.answer(this);
    const headers = [...endToEnd(raw), "Connection", "Upgrade", "Upgrade", getHeader(raw, "upgrade") ?? ""];
    this.#pass(101, undefined, headers, new Tunnel(socket, this));
  }

  onData(chunk: Buffer, giveBack?: () => void): boolean {
    this.moved();
    this.#chunks++;
    if (this.#judgesEarly) this.#judge.answer(this);
    const body = this.#body;
    if (body instanceof ReplyBody && (giveBack ? body.lend(chunk, giveBack) : body.push(chunk))) return true;
    this.watchdog.pause();
    return false;
  }

  onEnd(trailers: HeaderList): void {
    const { status, endedAt } = this.record;
    if (trailers.length > 0 && status !== undefined && endedAt === undefined) {
      if (this.#options.literalGrpc) this.#judge.answer(this);
      this.#noteStatus(status, trailers);
    }
    if (this.#finish(undefined) && this.#body instanceof ReplyBody) this.#body.end(trailers);
  }

  onFailure(reported: Cause, detail?: string): void {
    // Some gRPC servers keep a deadline by resetting the stream.
    const cause =
      reported === "reset" && this.#judge.isDeadlineNear(this.call.exchange) ? "deadline_exceeded" : reported;
    if (!this.#finish(cause, detail)) return;
    if (this.#body === undefined) this.#resolve(failure(cause, [], this.record));
    else if (this.#body instanceof ReplyBody) this.#body.fail(cause);
    else this.#body.discard();
  }

  onPerTryTimeout(): void {
    this.#abort("per_try_timeout");
  }

  onIdleTimeout(): void {
    this.#abort(this.watchdog.paused || this.call.request.body?.starved ? "client_timeout" : "idle_timeout");
  }

  resume(): void {
    if (!this.watchdog.paused || this.record.endedAt !== undefined) return;
    this.watchdog.resume();
    this.#transfer?.resume();
  }

  abandon(): void {
    this.#abort("abandoned");
  }

  moved(): void {
    this.watchdog.moved();
  }

  closed(): void {
    try {
      this.#finish(undefined);
    } catch (error) {
      this.onFault(error);
    }
  }

  /** Any step may have been left half done, so this frees everything by itself, and gives no verdict. */
  onFault(error: unknown): void {
    const record = this.record;
    const wasRunning = record.endedAt === undefined;
    record.endedAt ??= this.#clock.now();
    record.running = undefined;
    record.cause ??= "internal_error";
    this.watchdog.stop();
    this.lease.release();
    this.#resolve(failure("internal_error", [], record));
    this.call.cancellation.fault(error);
    try {
      if (this.#body instanceof Tunnel) this.#body.discard();
      else if (wasRunning) this.#transfer?.abort();
      if (this.#body instanceof ReplyBody) this.#body.fail("internal_error");
    } catch (another) {
      this.call.cancellation.fault(another);
    }
  }

  #noteHead(status: number): void {
    const now = this.#clock.now();
    this.watchdog.stopPerTry();
    this.watchdog.moved(now);
    this.#options.abandoned?.heardFrom(this.lease.host);
    this.record.status = status;
    this.record.answeredAt = now;
    if (this.call.request.body?.ended !== false) this.headMs = this.watchdog.waitedMs(now);
    this.#noteUpload(now);
  }

  #noteUpload(now: number): void {
    const { body } = this.call.request;
    if (body === undefined) return;
    const sinceConnected = now - (this.record.connectedAt ?? now);
    this.record.uploadMs = Math.max(0, sinceConnected - (body.starved ? 0 : this.watchdog.waitedMs(now)));
  }

  #noteEnd(now: number): void {
    const { record } = this;
    record.heldBackMs = this.watchdog.heldBackMs;
    if (record.answeredAt === undefined) this.#noteUpload(now);
    else if (this.#openEnded !== undefined)
      record.streamed = isStream(this.#openEnded, now - record.answeredAt - record.heldBackMs, this.#chunks);
  }

  /** Reads a head or trailers, and returns the HTTP status that the reply now counts as. */
  #noteStatus(status: number, fields: HeaderList): number {
    const record = this.record;
    if (this.call.exchange.grpc !== undefined) record.grpcStatus ??= grpcStatusIn(fields);
    const counted = effectiveStatus(status, record.grpcStatus);
    if (counted >= 500) record.cause = "upstream_error";
    return counted;
  }

  #pass(status: number, statusText: string | undefined, headers: HeaderList, body: ReplyBody | Tunnel): void {
    this.#body = body;
    this.#resolve({ status, statusText, headers, body, cause: undefined, attempt: this.record });
  }

  /** Ends a loser for its request, but lets it run on if its host is due a verdict. */
  #runOn(): boolean {
    const record = this.record;
    if (record.status !== undefined || record.endedAt !== undefined) return false;
    const { abandoned, overall } = this.#options;
    const end = abandoned?.keep(this.call, this.lease, () => this.#abort("shutting_down"));
    if (end === undefined) return false;

    this.record = { ...record };
    record.cause = "abandoned";
    record.running = undefined;
    record.endedAt = this.#clock.now();
    this.#resolve(failure("abandoned", [], record));
    const left = overall - this.watchdog.ranMs(record.endedAt);
    const timer = overall > 0 ? timeLimit(this.#clock, left, () => this.#abort("timeout")) : undefined;
    this.#resolve = (reply) => {
      timer?.cancel();
      end();
      // The transport is still in the middle of handing the reply over.
      queueMicrotask(() => discard(reply));
    };
    return true;
  }

  #abort(cause: Cause): void {
    if (this.record.endedAt !== undefined) return;
    try {
      if (!(this.#body instanceof Tunnel)) this.#transfer?.abort();
      this.onFailure(cause);
    } catch (error) {
      this.onFault(error);
    }
  }

  /** Returns false if the attempt had already ended. */
  #finish(cause: Cause | undefined, detail?: string): boolean {
    const record = this.record;
    if (record.endedAt !== undefined) return false;
    record.endedAt = this.#clock.now();
    record.running = undefined;
    record.detail = detail;
    this.watchdog.stop();
    this.#noteEnd(record.endedAt);
    // Discarding a reply does not change what the host answered.
    if (cause !== undefined && (cause !== "abandoned" || record.status === undefined)) record.cause = cause;

    if (cause !== undefined) this.#judge.failure(this, cause, record.endedAt);
    else if (record.status !== undefined) this.#judge.answer(this);
    this.lease.release();
    return true;
  }

  #armPerTryTimer(): void {
    const { perTry } = this.#options;
    if (perTry === 0) return;
    const { body } = this.call.request;
    if (body === undefined) this.watchdog.startPerTry(perTry);
    else body.whenSettled(() => this.watchdog.startPerTry(perTry));
  }
}
