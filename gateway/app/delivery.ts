import type { Call, DeliveryControl, Framing } from "../core/call.ts";
import type { FaultHandler } from "../core/cancellation.ts";
import { CAUSES, type Cause } from "../core/causes.ts";
import type { Timer } from "../core/clock.ts";
import {
  DEADLINE_EXCEEDED,
  effectiveStatus,
  grpcStatusFor,
  grpcStatusIn,
  grpcTrailers,
  isDeadlineNear,
} from "../core/grpc.ts";
import type { HeaderList } from "../core/headers.ts";
import type { ListNode } from "../core/linked-list.ts";
import { discard, failure, type Reply } from "../core/reply.ts";
import { type BodySink, ReplyBody } from "../core/reply-body.ts";
import { Tunnel } from "../core/tunnel.ts";
import type { ClientStream } from "../server/stream.ts";
import type { Dialect } from "./dialect.ts";
import type { Services } from "./services.ts";

/**
 * Carries a reply to the client, and closes the exchange. That happens exactly once, when the
 * pipeline has answered and the client has either got all of it or gone.
 */
export class Delivery implements BodySink, DeliveryControl, FaultHandler {
  readonly #call: Call;
  readonly #stream: ClientStream;
  readonly #dialect: Dialect;
  readonly #services: Services;
  readonly #node: ListNode<Call>;
  #deadline: Timer | undefined;
  #framing: Framing | undefined;
  #reply: Reply | undefined;
  #closed = false;
  #ended = false;
  #cut = false;

  constructor(call: Call, stream: ClientStream, dialect: Dialect, services: Services) {
    this.#call = call;
    this.#stream = stream;
    this.#dialect = dialect;
    this.#services = services;
    call.cancellation.owner = this;
    this.#node = services.records.inFlight.add(call);
    call.delivery = this;
    this.#keepDeadline();
    stream.onClose((complete) => this.#onClose(complete));
  }

  reframe(framing: Framing): void {
    this.#framing = framing;
    this.#keepDeadline();
  }

  endAfter(ms: number): void {
    if (this.#closed) return;
    const { exchange, cancellation } = this.#call;
    const { clock } = this.#services;
    const left = Math.max(0, exchange.startedAt + ms - clock.now());
    // Not a time limit: the client's clock runs on while weir loses time.
    this.#deadline ??= clock.after(left, () => cancellation.cancel("deadline_exceeded"));
  }

  #keepDeadline(): void {
    const ms = this.#dialect.keepsDeadlines ? this.#call.exchange.grpc?.timeoutMs : undefined;
    if (ms !== undefined) this.endAfter(ms);
  }

  /** Sends the pipeline's answer when it comes, and never from within the parser's callback. */
  expect(answer: Reply | Promise<Reply>): void {
    Promise.resolve(answer).then(
      (reply) => this.#send(reply),
      (error: unknown) => this.onNoReply(error),
    );
  }

  /** The pipeline has thrown, so no answer will come. */
  onNoReply(error: unknown): void {
    this.onFault(error);
    this.expect(failure("internal_error"));
  }

  #send(given: Reply): void {
    const { exchange, cancellation } = this.#call;
    // A fault may have freed the body already.
    const answer = cancellation.cause === "internal_error" ? failure("internal_error") : given;
    this.#reply = given;
    if (this.#closed) {
      exchange.status = CAUSES.client_closed.status;
      this.#publish();
      return;
    }
    exchange.answeredAt = this.#services.clock.now();
    exchange.answeredBy = answer.attempt;
    exchange.cause =
      answer.cause ?? (answer.status >= 500 && answer.attempt !== undefined ? "upstream_error" : undefined);
    try {
      const finished = this.#dialect.finish(answer, this.#call);
      const reply = this.#framing?.head(finished) ?? finished;
      exchange.status = reply.status;
      exchange.replyHeaders = reply.headers;
      this.#noteGrpcStatus(reply.headers);
      this.#transmit(reply);
    } catch (error) {
      this.onFault(error);
    }
  }

  /** The cancellation frees all that the stages hold. The client gets a 500, or a cut if a reply has begun. */
  onFault(error: unknown): void {
    this.#services.records.events.fault(error);
    this.#call.cancellation.cancel("internal_error");
    if (this.#reply !== undefined) this.fail("internal_error");
  }

  write(chunk: Buffer): boolean {
    return this.borrow(chunk, undefined);
  }

  borrow(chunk: Buffer, giveBack: (() => void) | undefined): boolean {
    return !this.#cut && this.#write(this.#framing?.chunk(chunk) ?? chunk, giveBack);
  }

  #write(chunk: Buffer, onSent?: () => void): boolean {
    this.#call.exchange.bytesOut += chunk.length;
    return this.#stream.write(chunk, onSent);
  }

  end(trailers: HeaderList): void {
    if (this.#cut) return;
    this.#noteGrpcStatus(trailers);
    if (!this.#endWith(trailers)) this.fail("protocol_error");
  }

  /** Returns false if the client could not tell the trailers from the body. */
  #endWith(trailers: HeaderList): boolean {
    const last = this.#framing?.end(trailers);
    if (this.#framing !== undefined && last === undefined) return false;
    this.#ended = true;
    if (last?.length) this.#write(last);
    this.#stream.end(last === undefined ? trailers : []);
    return true;
  }

  fail(cause: Cause): void {
    if (this.#closed || this.#cut) return;
    this.#cut = true;
    this.#call.exchange.cause = cause;
    if (!this.#endWithStatus(cause)) this.#stream.cut();
  }

  /** A reset would reach a gRPC client as INTERNAL, and a browser as nothing in particular. */
  #endWithStatus(cause: Cause): boolean {
    const { grpc, httpVersion } = this.#call.exchange;
    if (grpc === undefined || this.#ended || !this.#dialect.keepsDeadlines) return false;
    const { status, fault, title } = CAUSES[cause];
    const isLate = cause === "deadline_exceeded";
    const canTell =
      this.#framing === undefined ? isLate && httpVersion === "2" : fault === "upstream" || fault === "host";
    const code = isLate ? DEADLINE_EXCEEDED : grpcStatusFor(status);
    if (!canTell || !this.#endWith(grpcTrailers(code, Buffer.from(`${cause}: ${title}`)))) return false;
    grpc.status ??= code;
    return true;
  }

  #noteGrpcStatus(fields: HeaderList): void {
    const { exchange } = this.#call;
    if (exchange.grpc === undefined) return;
    exchange.grpc.status ??= grpcStatusIn(fields);
    // The call has its answer, however long the client takes to read it.
    if (exchange.grpc.status !== undefined) this.#deadline?.cancel();
    if (exchange.answeredBy?.grpcStatus !== undefined && effectiveStatus(200, exchange.grpc.status) >= 500)
      exchange.cause ??= "upstream_error";
  }

  #transmit(reply: Reply): void {
    const { exchange, cancellation } = this.#call;
    const { body } = reply;
    const whole = body instanceof ReplyBody ? body.whole() : body;
    if (whole instanceof Tunnel) {
      whole.join(this.#stream.switchProtocols(reply), exchange);
    } else if (whole !== undefined) {
      const bytes = this.#framing?.chunk(whole) ?? whole;
      if (exchange.method !== "HEAD") exchange.bytesOut = bytes.length;
      this.#stream.sendWhole(reply, bytes);
    } else if (body instanceof ReplyBody) {
      this.#stream.sendHead(reply);
      this.#stream.onDrain(() => this.#resume(body));
      body.pipe(this);
      // An attempt hears of a cancellation itself; a body from anywhere else does not.
      cancellation.onCancel((cause) => this.fail(cause));
    }
  }

  #resume(body: ReplyBody): void {
    try {
      body.resume();
    } catch (error) {
      this.onFault(error);
    }
  }

  #onClose(complete: boolean): void {
    if (this.#closed) return;
    const { exchange, cancellation } = this.#call;
    this.#closed = true;
    this.#deadline?.cancel();
    if (!complete) {
      const cause = this.#leftAtDeadline() ? "deadline_exceeded" : "client_closed";
      if (!this.#cut) exchange.cause = cancellation.cause ?? cause;
      cancellation.cancel(cause);
    }
    if (this.#reply !== undefined) this.#publish();
  }

  #leftAtDeadline(): boolean {
    const { grpc, startedAt } = this.#call.exchange;
    if (this.#deadline === undefined || grpc?.status !== undefined) return false;
    return isDeadlineNear(grpc, this.#services.clock.now() - startedAt);
  }

  #publish(): void {
    const { exchange, request } = this.#call;
    const { clock, records } = this.#services;
    try {
      this.#releaseReply(this.#reply as Reply);
    } catch (error) {
      this.onFault(error);
    }
    if (request.body !== undefined) {
      exchange.bytesIn = request.body.bytes;
      request.body.release();
    }
    if (exchange.grpc !== undefined && exchange.cause === "deadline_exceeded")
      exchange.grpc.status = DEADLINE_EXCEEDED;
    exchange.endedAt = clock.now();
    records.inFlight.remove(this.#node);
    records.exchanges.emit(exchange);
  }

  #releaseReply(reply: Reply): void {
    if (reply.body instanceof Tunnel) {
      this.#call.exchange.cause ??= reply.attempt?.cause;
      reply.body.finish(this.#services.clock);
    } else {
      discard(reply);
    }
  }
}
