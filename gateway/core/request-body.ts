import type { Readable } from "node:stream";
import type { ByteBudget } from "./byte-budget.ts";

/** How far the client may run ahead of the upstream once the body is no longer held. */
const MAX_UNREAD_BYTES = 64 * 1024;
/** A chunk costs memory beyond its bytes; counting that bounds a body sent a byte at a time. */
export const CHUNK_COST = 256;

/**
 * A request's body, which streams to one attempt at a time. While it is small enough it is also
 * held, so that a later attempt or a mirror can have all of it. Nothing is read until an attempt
 * asks, so a refused request never invites its body.
 */
export class RequestBody {
  bytes = 0;
  ended = false;
  /** The attempt has sent all that there is, and waits for the client. */
  starved = false;

  readonly #source: Readable | undefined;
  readonly #length: number | undefined;
  readonly #heldBytes: ByteBudget | undefined;
  #invite: (() => void) | undefined;
  #chunks: Buffer[] = [];
  #next = 0;
  #unreadBytes = 0;
  #holdLimit = 0;
  #charged = 0;
  #holding = true;
  #lostBytes = false;
  #started = false;
  #released = false;
  #reader = 0;
  #wake: (() => void) | undefined;
  #onSettled: (() => void)[] = [];

  /** `invite` sends the `100 Continue` that the client is waiting for. */
  constructor(source?: Readable, length?: number, heldBytes?: ByteBudget, invite?: () => void) {
    this.#source = source;
    this.#length = length;
    this.#heldBytes = heldBytes;
    this.#invite = invite;
  }

  static of(bytes: Buffer): RequestBody {
    const body = new RequestBody();
    body.#chunks = [bytes];
    body.bytes = bytes.length;
    body.ended = true;
    return body;
  }

  holdUpTo(bytes: number): void {
    this.#holdLimit = bytes;
    this.#holding = (this.#length ?? 0) <= bytes;
  }

  /** Whether a new attempt could still send it from the first byte. */
  get replayable(): boolean {
    return !this.#lostBytes;
  }

  /** The body, if all of it has come and is held. */
  whole(): Buffer | undefined {
    if (!this.ended || !this.#holding) return undefined;
    return this.#chunks.length === 1 ? this.#chunks[0] : Buffer.concat(this.#chunks);
  }

  /** Calls back once the client has sent all of it, or the request is over without that. */
  whenSettled(listener: () => void): void {
    if (this.ended || this.#released) listener();
    else this.#onSettled.push(listener);
  }

  /**
   * Takes the body from any earlier reader, which fails from here on. All of it then counts as
   * unread, so none is dropped if it outgrows its limit before the next attempt is ready for it.
   */
  rewind(): void {
    this.#reader++;
    this.#notify();
    this.#next = 0;
    this.#unreadBytes = this.bytes;
  }

  /** Reads from the first byte. */
  open(onProgress: () => void): Buffer | AsyncIterable<Buffer> {
    this.rewind();
    return this.whole() ?? this.#read(this.#reader, onProgress);
  }

  /** The request is over: frees what was held, and lets the rest of the upload go by. */
  release(): void {
    if (this.#released) return;
    this.#released = true;
    this.#reader++;
    this.#stopHolding();
    this.#lostBytes = true;
    this.#chunks = [];
    this.#settle();
    this.#source?.resume();
  }

  async *#read(reader: number, onProgress: () => void): AsyncGenerator<Buffer> {
    if (reader === this.#reader) this.#start();
    for (;;) {
      // Failing, not ending: an upstream must never take part of a body for the whole.
      if (reader !== this.#reader) throw new Error("the request body was taken from this attempt");
      const chunk = this.#take();
      if (chunk !== undefined) {
        onProgress();
        yield chunk;
      } else if (this.ended) {
        return;
      } else {
        this.starved = true;
        await new Promise<void>((resolve) => {
          this.#wake = resolve;
        });
      }
    }
  }

  #start(): void {
    if (this.#lostBytes) throw new Error("the request body is no longer whole");
    if (this.#started) return;
    this.#started = true;
    this.#invite?.();
    this.#invite = undefined;
    this.#source?.on("data", (chunk: Buffer) => this.#receive(chunk));
    const end = (): void => {
      this.ended = true;
      this.#settle();
    };
    // An empty HTTP/2 body ends without being read.
    if (this.#source?.readableEnded) end();
    else this.#source?.on("end", end);
  }

  #receive(chunk: Buffer): void {
    this.bytes += chunk.length;
    if (this.#released) return;
    this.#chunks.push(chunk);
    this.#unreadBytes += chunk.length;
    if (this.#holding) {
      const cost = chunk.length + CHUNK_COST;
      if (this.bytes <= this.#holdLimit && this.#heldBytes?.take(cost)) this.#charged += cost;
      else this.#stopHolding();
    }
    if (!this.#holding && this.#unreadBytes >= MAX_UNREAD_BYTES) this.#source?.pause();
    this.#notify();
  }

  #take(): Buffer | undefined {
    const chunk = this.#holding ? this.#chunks[this.#next] : this.#chunks.shift();
    if (chunk === undefined) return undefined;
    if (this.#holding) this.#next++;
    else this.#lostBytes = true;
    this.#unreadBytes -= chunk.length;
    if (this.#unreadBytes < MAX_UNREAD_BYTES) this.#source?.resume();
    return chunk;
  }

  #stopHolding(): void {
    this.#holding = false;
    this.#lostBytes ||= this.#next > 0;
    this.#chunks.splice(0, this.#next);
    this.#next = 0;
    this.#heldBytes?.giveBack(this.#charged);
    this.#charged = 0;
  }

  #notify(): void {
    this.starved = false;
    this.#wake?.();
    this.#wake = undefined;
  }

  #settle(): void {
    this.#notify();
    for (const listener of this.#onSettled.splice(0)) listener();
  }
}
