import type { Transform } from "node:stream";
import type { Cancellation } from "../../core/cancellation.ts";
import type { Cause } from "../../core/causes.ts";
import type { Compression } from "../../core/exchange.ts";
import { type HeaderList, removeHeader } from "../../core/headers.ts";
import { type BodySink, type BodySource, ReplyBody } from "../../core/reply-body.ts";
import { CHUNK_COST } from "../../core/request-body.ts";
import { jobs } from "./encoders.ts";

/** These vouch for bytes that the client will not get. */
export const DIGESTS = ["content-md5", "content-digest", "repr-digest", "digest"];

const MAX_PENDING_BYTES = 64 * 1024;

/** Passes a body through an encoder, at the pace of its reader. What comes during one job is the next job. */
export class EncodedBody implements BodySink, BodySource {
  readonly output = new ReplyBody(this);
  readonly #source: ReplyBody;
  readonly #encoder: Transform;
  readonly #record: Compression;
  readonly #cancellation: Cancellation;
  #pending: Buffer[] = [];
  #pendingBytes = 0;
  #trailers: HeaderList | undefined;
  #readerIsFull = false;
  #working = false;
  #endJob: (() => void) | undefined;

  constructor(source: ReplyBody, encoder: Transform, record: Compression, cancellation: Cancellation) {
    this.#source = source;
    this.#encoder = encoder;
    this.#record = record;
    this.#cancellation = cancellation;
    encoder.on("data", (chunk: Buffer) => this.#guarded(() => this.#pass(chunk)));
    encoder.on("end", () => this.#guarded(() => this.output.end(this.#trailers ?? [])));
    encoder.on("error", (error) => cancellation.fault(error));
    // An encoder that is destroyed in the middle of a write may never call back.
    encoder.on("close", () => this.#endJob?.());
    cancellation.onCancel(() => encoder.destroy());
  }

  write(chunk: Buffer): boolean {
    this.#pending.push(chunk);
    this.#pendingBytes += chunk.length + CHUNK_COST;
    this.#work();
    return this.#pendingBytes < MAX_PENDING_BYTES;
  }

  end(trailers: HeaderList): void {
    this.#trailers = [...trailers];
    for (const name of DIGESTS) removeHeader(this.#trailers, name);
    this.#work();
  }

  fail(cause: Cause): void {
    this.#encoder.destroy();
    this.output.fail(cause);
  }

  resume(): void {
    this.#readerIsFull = false;
    this.#work();
  }

  abandon(): void {
    this.#encoder.destroy();
    this.#source.discard();
  }

  #pass(chunk: Buffer): void {
    this.#record.bytesOut += chunk.length;
    if (!this.output.push(chunk)) this.#readerIsFull = true;
  }

  #work(): void {
    if (this.#working || this.#readerIsFull || !this.#encoder.writable) return;
    if (this.#pending.length === 0 && this.#trailers === undefined) return;
    this.#working = true;
    jobs
      .run(() => this.#encodePending())
      .then(() => {
        this.#working = false;
        this.#work();
      })
      .catch((error: unknown) => this.#cancellation.fault(error));
  }

  #encodePending(): Promise<void> {
    return new Promise((resolve) => {
      if (this.#encoder.destroyed) return resolve();
      const bytes = Buffer.concat(this.#pending);
      this.#pending = [];
      this.#pendingBytes = 0;
      this.#record.bytesIn += bytes.length;
      this.#endJob = resolve;
      if (this.#trailers !== undefined) {
        this.#encoder.end(bytes);
      } else {
        this.#encoder.write(bytes, () => resolve());
        this.#source.resume();
      }
    });
  }

  #guarded(step: () => void): void {
    try {
      step();
    } catch (error) {
      this.#cancellation.fault(error);
    }
  }
}
