/** A request's body as a WHATWG stream. Nothing is invited or held until someone reads. */
import { type Timer, timeLimit } from "../../core/clock.ts";
import type { BodyStream, RequestBody, UploadSink } from "../../core/request-body.ts";
import { type Allowance, Interruption } from "./allowance.ts";

type Controller = ReadableStreamDefaultController<Uint8Array>;

export class UploadView implements UploadSink {
  readonly stream: ReadableStream<Uint8Array>;
  /** Set once the request is on its way, to when it has been answered. */
  sent: Promise<unknown> | undefined;
  /** Where the stream comes out, if it was piped. `new Request(request)` pipes it, to copy it. */
  outlet: ReadableStream<unknown> | undefined;
  /** The very object that its reader got first. */
  firstChunk: Uint8Array | undefined;
  readonly #body: RequestBody;
  readonly #allowance: Allowance;
  readonly #onUnreadable: (error: unknown) => void;
  #controller: Controller | undefined;
  #source: BodyStream | undefined;
  #state: "unread" | "reading" | "draining" | "passing" | "ended" = "unread";
  #failure: unknown;
  #bytes = 0;
  #charged = 0;
  #silence: Timer | undefined;
  #waiting: (() => void)[] = [];

  constructor(body: RequestBody, allowance: Allowance, onUnreadable: (error: unknown) => void) {
    this.#body = body;
    this.#allowance = allowance;
    this.#onUnreadable = onUnreadable;
    const cancel = (): void => {
      this.#controller = undefined;
    };
    this.stream = new ReadableStream(
      { pull: (controller) => this.#pull(controller), cancel },
      { highWaterMark: 0 },
    );
    this.#follow(this.stream);
  }

  /** All of the body, if anyone has begun to read it. It is held as for a retry, so the host gets the same bytes. */
  async whole(): Promise<Buffer | undefined> {
    if (this.#state === "unread") return undefined;
    if (this.#state === "reading") this.#state = "draining";
    while (this.#state === "draining") await this.#next();
    const whole = this.#body.whole();
    if (whole === undefined || this.#failure) throw this.#failure ?? new Interruption("overloaded");
    return whole;
  }

  /** What is read from here on is on its way to the host, whose attempt times it. Nothing holds it. */
  pass(): void {
    if (this.#state === "reading") this.#state = "passing";
    this.#wake();
  }

  write(chunk: Buffer): boolean {
    if (this.#state === "ended") return false;
    try {
      if (this.#state !== "passing") this.#hold(chunk.length);
      const copy = new Uint8Array(chunk);
      this.firstChunk ??= copy;
      this.#controller?.enqueue(copy);
    } catch (error) {
      this.#break(error);
    }
    this.#wake();
    return false;
  }

  end(): void {
    if (this.#state === "ended") return;
    this.#state = "ended";
    this.#controller?.close();
    this.#wake();
  }

  fail(): void {
    this.#break(new Interruption("client_closed"));
  }

  #follow(stream: ReadableStream<unknown>): void {
    stream.pipeThrough = (pair, options) => {
      this.outlet = pair.readable;
      this.#follow(pair.readable);
      ReadableStream.prototype.pipeThrough.call(stream, pair, options);
      return pair.readable;
    };
  }

  async #pull(controller: Controller): Promise<void> {
    if (this.#state === "unread") this.#controller = controller;
    if (this.#state === "passing") return this.#source?.resume();
    if (this.#state === "unread" && this.sent !== undefined) {
      await this.sent;
      if (this.#body.invited) return this.#replay();
    }
    await this.#next();
  }

  /** Waits for a chunk, or for the end. */
  #next(): Promise<void> {
    const { clock, stopwatch, idleMs } = this.#allowance;
    return stopwatch.excluding(
      () =>
        new Promise((resolve) => {
          this.#waiting.push(resolve);
          if (idleMs > 0)
            this.#silence ??= timeLimit(clock, idleMs, () => this.#break(new Interruption("client_timeout")));
          if (this.#state === "unread") this.#open();
          else this.#source?.resume();
        }),
    );
  }

  #open(): void {
    const { maxRequestBytes } = this.#allowance;
    this.#state = "reading";
    if (this.outlet === undefined && (this.#body.statedLength ?? 0) > maxRequestBytes) {
      this.#break(new Interruption("request_too_large"));
      return;
    }
    this.#body.holdUpTo(maxRequestBytes);
    const source = this.#body.open(() => {});
    if (Buffer.isBuffer(source)) {
      this.write(source);
      this.end();
    } else {
      this.#source = source;
      source.pipe(this);
    }
  }

  /** A host has had the body, so only what was held for a retry is left. */
  async #replay(): Promise<void> {
    await new Promise<void>((resolve) => this.#body.whenSettled(resolve));
    const whole = this.#body.whole();
    if (whole === undefined) throw new Error("the request's body was not held; read it before next()");
    this.#controller?.enqueue(new Uint8Array(whole));
    this.end();
  }

  #hold(bytes: number): void {
    this.#bytes += bytes;
    if (this.#bytes > this.#allowance.maxRequestBytes) throw new Interruption("request_too_large");
    // A body that is held has been charged for already.
    if (this.#body.replayable) return;
    this.#allowance.holdings.take(this.#bytes - this.#charged);
    this.#charged = this.#bytes;
  }

  #break(error: unknown): void {
    if (this.#state === "ended") return;
    // Or a validator would catch the error, and call a body that is too large malformed.
    if (this.#state !== "passing") this.#onUnreadable(error);
    this.#state = "ended";
    this.#failure = error;
    this.#controller?.error(error);
    this.#wake();
  }

  #wake(): void {
    this.#silence?.cancel();
    this.#silence = undefined;
    for (const resolve of this.#waiting.splice(0)) resolve();
  }
}
