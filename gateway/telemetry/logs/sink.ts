import { setTimeout as delay } from "node:timers/promises";
import { inertBytes } from "../../core/escape.ts";
import type { Output } from "./output.ts";

export { standardStream } from "./output.ts";

/** What a reader may fall behind by. Past it, lines are dropped and counted. */
export const MAX_BACKLOG_BYTES = 4 * 1024 * 1024;
const BATCH_BYTES = 32 * 1024;
const BATCH_MS = 20;
const FLUSH_MS = 2000;

/** Gathers lines into few writes, escapes the controls that JSON lets through, and never waits for its reader. */
export class LineSink {
  dropped = 0;
  readonly #stream: Output;
  #batch = "";
  #batchLines = 0;
  #backlog = 0;
  #timer: NodeJS.Timeout | undefined;
  #written: Promise<void> = Promise.resolve();
  readonly #ignore = (): void => {};

  constructor(stream: Output) {
    this.#stream = stream;
    // A failed write is counted by its callback.
    stream.on?.("error", this.#ignore);
  }

  write(line: string): void {
    if (this.#backlog >= MAX_BACKLOG_BYTES) {
      this.dropped++;
      return;
    }
    this.#batch += line;
    this.#batchLines++;
    if (this.#batch.length >= BATCH_BYTES) this.#send();
    else this.#timer ??= setTimeout(() => this.#send(), BATCH_MS);
  }

  /** Waits for the reader, but not for ever. */
  async close(): Promise<void> {
    this.#send();
    const timeout = new AbortController();
    await Promise.race([
      this.#written.then(() => this.dropped === 0 && this.#stream.off?.("error", this.#ignore)),
      delay(FLUSH_MS, undefined, timeout),
    ]);
    timeout.abort();
  }

  #send(): void {
    clearTimeout(this.#timer);
    this.#timer = undefined;
    if (this.#batchLines === 0) return;
    const bytes = inertBytes(this.#batch);
    const lines = this.#batchLines;
    this.#batch = "";
    this.#batchLines = 0;
    this.#backlog += bytes.length;
    this.#written = new Promise((resolve) => {
      this.#stream.write(bytes, (error) => {
        this.#backlog -= bytes.length;
        if (error) this.dropped += lines;
        resolve();
      });
    });
  }
}
