import type { Cause } from "../../core/causes.ts";
import { type Timer, timeLimit } from "../../core/clock.ts";
import type { HeaderList } from "../../core/headers.ts";
import { type BodySource, ReplyBody } from "../../core/reply-body.ts";
import { type Allowance, Interruption } from "./allowance.ts";

export interface RelayOwner {
  trailers(): HeaderList;
  /** Records what the stream threw, and names the cause. */
  causeOf(error: unknown): Cause;
  free(): void;
}

/** Carries a body that middleware made to the client, at the client's pace. */
export class Relay implements BodySource {
  readonly body = new ReplyBody(this);
  readonly #reader: ReadableStreamDefaultReader<unknown>;
  readonly #allowance: Allowance;
  readonly #owner: RelayOwner;
  #pumping = false;
  #over = false;
  #silence: Timer | undefined;

  constructor(stream: ReadableStream<unknown>, allowance: Allowance, owner: RelayOwner) {
    this.#reader = stream.getReader();
    this.#allowance = allowance;
    this.#owner = owner;
  }

  resume(): void {
    if (this.#pumping || this.#over) return;
    this.#pumping = true;
    this.#pump().catch((error: unknown) => this.#fail(error));
  }

  abandon(): void {
    this.#stop();
    this.#owner.free();
  }

  async #pump(): Promise<void> {
    for (let wantsMore = true; wantsMore; ) {
      this.#listen();
      const { done, value } = await this.#reader.read();
      this.#silence?.cancel();
      if (this.#over) return;
      if (done) {
        this.#over = true;
        return this.body.end(this.#owner.trailers());
      }
      if (!(value instanceof Uint8Array))
        throw new TypeError("a response's body must be made of Uint8Array chunks");
      wantsMore = this.body.push(Buffer.from(value.buffer, value.byteOffset, value.byteLength));
    }
    this.#pumping = false;
  }

  /** A silence that is the host's is timed by its attempt. */
  #listen(): void {
    const { clock, idleMs, stopwatch } = this.#allowance;
    if (idleMs === 0) return;
    this.#silence = timeLimit(clock, idleMs, () =>
      stopwatch.waiting ? this.#listen() : this.#fail(new Interruption("middleware_timeout")),
    );
  }

  #fail(error: unknown): void {
    if (this.#over) return;
    this.#stop();
    this.body.fail(this.#owner.causeOf(error));
  }

  #stop(): void {
    this.#over = true;
    this.#silence?.cancel();
    this.#reader.cancel().catch(() => {});
  }
}
