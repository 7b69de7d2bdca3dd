import type { Call } from "../core/call.ts";
import { CAUSES, type Cause } from "../core/causes.ts";
import type { HeaderList } from "../core/headers.ts";
import type { ListNode } from "../core/linked-list.ts";
import { discard, type Reply } from "../core/reply.ts";
import { type BodySink, ReplyBody } from "../core/reply-body.ts";
import { Tunnel } from "../core/tunnel.ts";
import type { ClientStream } from "../server/stream.ts";
import type { Dialect } from "./dialect.ts";
import type { Services } from "./services.ts";

/**
 * Carries a reply to the client, and closes the exchange. That happens exactly once, when the
 * pipeline has answered and the client has either got all of it or gone.
 */
export class Delivery implements BodySink {
  readonly #call: Call;
  readonly #stream: ClientStream;
  readonly #dialect: Dialect;
  readonly #services: Services;
  readonly #node: ListNode<Call>;
  #reply: Reply | undefined;
  #closed = false;
  #cut = false;

  constructor(call: Call, stream: ClientStream, dialect: Dialect, services: Services) {
    this.#call = call;
    this.#stream = stream;
    this.#dialect = dialect;
    this.#services = services;
    this.#node = services.records.inFlight.add(call);
    stream.onClose((complete) => this.#onClose(complete));
  }

  send(answer: Reply): void {
    const { exchange } = this.#call;
    this.#reply = answer;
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
      const reply = this.#dialect.finish(answer, this.#call);
      exchange.status = reply.status;
      exchange.replyHeaders = reply.headers;
      this.#transmit(reply);
    } catch (error) {
      this.#services.records.events.fault(error);
      this.fail("internal_error");
    }
  }

  write(chunk: Buffer): boolean {
    if (this.#cut) return false;
    this.#call.exchange.bytesOut += chunk.length;
    return this.#stream.write(chunk);
  }

  end(trailers: HeaderList): void {
    if (!this.#cut) this.#stream.end(trailers);
  }

  fail(cause: Cause): void {
    if (this.#closed || this.#cut) return;
    this.#cut = true;
    this.#call.exchange.cause = cause;
    this.#stream.cut();
  }

  #transmit(reply: Reply): void {
    const { exchange, cancellation } = this.#call;
    const { body } = reply;
    const whole = body instanceof ReplyBody ? body.whole() : body;
    if (whole instanceof Tunnel) {
      whole.join(this.#stream.switchProtocols(reply), exchange);
    } else if (whole !== undefined) {
      if (exchange.method !== "HEAD") exchange.bytesOut = whole.length;
      this.#stream.sendWhole(reply, whole);
    } else if (body instanceof ReplyBody) {
      this.#stream.sendHead(reply);
      this.#stream.onDrain(() => body.resume());
      body.pipe(this);
      // An attempt hears of a cancellation itself; a body from anywhere else does not.
      cancellation.onCancel((cause) => this.fail(cause));
    }
  }

  #onClose(complete: boolean): void {
    if (this.#closed) return;
    const { exchange, cancellation } = this.#call;
    this.#closed = true;
    if (!complete) {
      if (!this.#cut) exchange.cause = cancellation.cause ?? "client_closed";
      cancellation.cancel("client_closed");
    }
    if (this.#reply !== undefined) this.#publish();
  }

  #publish(): void {
    const { exchange, request } = this.#call;
    const { clock, records } = this.#services;
    const reply = this.#reply as Reply;
    if (reply.body instanceof Tunnel) {
      exchange.cause ??= reply.attempt?.cause;
      reply.body.finish(clock);
    } else {
      discard(reply);
    }
    if (request.body !== undefined) {
      exchange.bytesIn = request.body.bytes;
      request.body.release();
    }
    exchange.endedAt = clock.now();
    records.inFlight.remove(this.#node);
    records.exchanges.emit(exchange);
  }
}
