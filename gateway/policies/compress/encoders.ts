/** zlib's encoders, which work on Node's thread pool. */
import type { Transform } from "node:stream";
import { brotliCompress, constants, createBrotliCompress, createGzip, gzip } from "node:zlib";
import type { Encoding } from "../../config/schema/compress.ts";

interface Encoder {
  /** About what an open stream takes, with the chunks on their way through it. */
  readonly memory: number;
  /** Each write comes out in full, so a reply that trickles is not held back. */
  stream(): Transform;
  whole(bytes: Buffer, done: (error: Error | null, encoded: Buffer) => void): void;
}

/** Brotli's defaults are for files that are packed once: far slower, with a window of 4 MiB. */
const params = { [constants.BROTLI_PARAM_QUALITY]: 4, [constants.BROTLI_PARAM_LGWIN]: 18 };

export const ENCODERS: Readonly<Record<Encoding, Encoder>> = {
  gzip: {
    memory: 512 * 1024,
    stream: () => createGzip({ flush: constants.Z_SYNC_FLUSH }),
    whole: (bytes, done) => gzip(bytes, done),
  },
  br: {
    memory: 2 * 1024 * 1024,
    stream: () => createBrotliCompress({ params, flush: constants.BROTLI_OPERATION_FLUSH }),
    whole: (bytes, done) => brotliCompress(bytes, { params }, done),
  },
};

/** Half of the pool's four threads. Name lookups and files need the rest. */
const MAX_RUNNING = 2;
const MAX_WAITING = 128;

/** The process has one pool, so it has one queue. A reply has at most one job in it. */
class Jobs {
  #running = 0;
  readonly #waiting: (() => void)[] = [];

  /** While it is, no new reply is compressed. */
  get full(): boolean {
    return this.#waiting.length >= MAX_WAITING;
  }

  async run<Result>(job: () => Promise<Result>): Promise<Result> {
    if (this.#running < MAX_RUNNING) this.#running++;
    else await new Promise<void>((resolve) => this.#waiting.push(resolve));
    try {
      return await job();
    } finally {
      const next = this.#waiting.shift();
      if (next === undefined) this.#running--;
      else next();
    }
  }
}

export const jobs = new Jobs();
