/** Keeps a reply as it goes by, without slowing it, for as long as it is small enough. */
import type { ByteBudget } from "../../core/byte-budget.ts";
import type { Cause } from "../../core/causes.ts";
import { getHeader, type HeaderList } from "../../core/headers.ts";
import type { Reply } from "../../core/reply.ts";
import { type BodySink, ReplyBody } from "../../core/reply-body.ts";
import { CHUNK_COST } from "../../core/request-body.ts";

const STREAM_TYPE = /^\s*(text\/event-stream|multipart\/x-mixed-replace|application\/grpc)/i;

/** Why a body is not there to compare. */
export type Loss = "stream" | "cut" | "too_large" | "busy";

export interface Captured {
  readonly status: number;
  readonly headers: HeaderList;
  readonly body: readonly Buffer[] | Loss;
}

export function isStream({ headers }: Reply): boolean {
  return STREAM_TYPE.test(getHeader(headers, "content-type") ?? "");
}

export class Capture implements BodySink {
  readonly done: Promise<Captured>;
  /** Why the body broke off, if it did. */
  failure: Cause | undefined;
  readonly #heldBytes: ByteBudget;
  #room: number;
  #chunks: Buffer[] = [];
  #charged = 0;
  #resolve: ((body: Captured["body"]) => void) | undefined;

  constructor(reply: Reply, maxBytes: number, heldBytes: ByteBudget) {
    const { status, body } = reply;
    // Stages further out edit the reply's own list.
    const headers = [...reply.headers];
    this.#heldBytes = heldBytes;
    this.#room = maxBytes;
    this.done = new Promise((resolve) => {
      this.#resolve = (kept) => resolve({ status, headers, body: kept });
    });
    if (Buffer.isBuffer(body)) {
      this.write(body);
      this.end();
    } else if (body instanceof ReplyBody && !isStream(reply)) body.watch(this);
    else this.giveUp("stream");
  }

  write(chunk: Buffer): boolean {
    if (this.#resolve === undefined) return true;
    this.#room -= chunk.length;
    if (this.#room < 0) this.giveUp("too_large");
    else if (!this.#heldBytes.takeSpare(chunk.length + CHUNK_COST)) this.giveUp("busy");
    else {
      this.#charged += chunk.length + CHUNK_COST;
      this.#chunks.push(chunk);
    }
    return true;
  }

  end(): void {
    this.#settle(this.#chunks);
  }

  fail(cause: Cause): void {
    this.failure = cause;
    this.giveUp("cut");
  }

  /** Does nothing once the body is whole. */
  giveUp(loss: Loss): void {
    if (this.#resolve === undefined) return;
    this.#settle(loss);
    this.release();
  }

  release(): void {
    this.#heldBytes.giveBack(this.#charged);
    this.#charged = 0;
    this.#chunks = [];
  }

  #settle(body: Captured["body"]): void {
    this.#resolve?.(body);
    this.#resolve = undefined;
  }
}
