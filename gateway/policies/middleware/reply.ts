/** A reply as a WHATWG `Response`, whose body stays where it is until someone reads. */
import type { Cause } from "../../core/causes.ts";
import type { HeaderList } from "../../core/headers.ts";
import { discard, type Reply } from "../../core/reply.ts";
import { type BodySink, ReplyBody } from "../../core/reply-body.ts";
import { type Allowance, Interruption } from "./allowance.ts";
import { overlay, toHeaders } from "./headers.ts";

const BODILESS: readonly number[] = [204, 205, 304];

export class ReplyView implements BodySink {
  readonly reply: Reply;
  /** A `Response` can hold only 200 to 599, so a WebSocket's 101 shows as 200. */
  readonly status: number;
  trailers: HeaderList = [];
  /** Cleared once the middleware has returned. What it reads then is on its way to the client. */
  mayBeHeld = true;
  readonly #allowance: Allowance;
  readonly #stream: ReadableStream<Uint8Array> | null;
  #controller: ReadableStreamDefaultController<Uint8Array> | undefined;
  #cloned = false;
  #over = false;
  #bytes = 0;
  #wake: (() => void) | undefined;

  constructor(reply: Reply, allowance: Allowance) {
    this.reply = reply;
    this.#allowance = allowance;
    this.status = reply.status < 200 ? 200 : reply.status > 599 ? 502 : reply.status;
    this.#stream = BODILESS.includes(reply.status) ? null : this.#open();
  }

  /** `early` has the headers that middleware set before there was a reply. */
  response(early: Headers): Response {
    return new Response(this.#stream, {
      status: this.status,
      headers: overlay(toHeaders(this.reply.headers), early),
    });
  }

  /** Whether the reply's own body can still go out in place of this one. */
  isUntouched(body: ReadableStream | null): boolean {
    return body === this.#stream && this.#controller === undefined && !this.#over && !body?.locked;
  }

  /** The body is the client's from here on. Code that still holds the stream can neither read nor cancel it. */
  withdraw(): void {
    this.fail("abandoned");
  }

  write(chunk: Buffer): boolean {
    if (this.#over) return false;
    try {
      if (this.mayBeHeld || this.#cloned) this.#hold(chunk.length);
      // A copy, since the cache may share these bytes with other clients.
      this.#controller?.enqueue(new Uint8Array(chunk));
    } catch (error) {
      this.#finish((controller) => controller.error(error));
    }
    this.#wake?.();
    return false;
  }

  end(trailers: HeaderList): void {
    this.trailers = trailers;
    this.#finish((controller) => controller.close());
  }

  fail(cause: Cause): void {
    this.#finish((controller) => controller.error(new Interruption(cause)));
  }

  #open(): ReadableStream<Uint8Array> {
    const cancel = (): void => {
      if (this.#over) return;
      this.#finish(() => {});
      discard(this.reply);
    };
    const stream = new ReadableStream<Uint8Array>(
      { pull: (controller) => this.#pull(controller), cancel },
      { highWaterMark: 0 },
    );
    // `clone()` tees the stream, and the slower branch then keeps all that the faster has read.
    stream.tee = () => {
      this.#cloned = true;
      return ReadableStream.prototype.tee.call(stream);
    };
    return stream;
  }

  #pull(controller: ReadableStreamDefaultController<Uint8Array>): Promise<void> {
    const { body } = this.reply;
    const first = this.#controller === undefined;
    this.#controller = controller;
    return this.#allowance.stopwatch.excluding(
      () =>
        new Promise((resolve, reject) => {
          this.#wake = resolve;
          if (this.#over) {
            reject(new Interruption("abandoned"));
          } else if (body instanceof ReplyBody) {
            if (first) body.pipe(this);
            else body.resume();
          } else {
            if (Buffer.isBuffer(body)) this.write(body);
            this.end([]);
          }
        }),
    );
  }

  #hold(bytes: number): void {
    const { holdings, maxReplyBytes } = this.#allowance;
    this.#bytes += bytes;
    if (this.#bytes > maxReplyBytes)
      throw new Error(
        `middleware read more of a reply than the route's max_replay_body, ${maxReplyBytes} bytes`,
      );
    holdings.take(bytes);
  }

  #finish(tell: (controller: ReadableStreamDefaultController<Uint8Array>) => void): void {
    if (this.#over) return;
    this.#over = true;
    if (this.#controller !== undefined) tell(this.#controller);
    this.#wake?.();
  }
}
