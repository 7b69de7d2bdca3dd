import type { Socket } from "node:net";
import type { HeaderList } from "../../core/headers.ts";
import type { BodyStream, UploadSink } from "../../core/request-body.ts";
import { type BatchedWriter, withThisTurnsWrites } from "../../core/write-batch.ts";
import { readPastFailedWrites } from "./failed-writes.ts";
import { lastChunk, type RequestHead } from "./http1-request.ts";
import type { Outbound } from "./transport.ts";

/** How far an upload may run ahead of the socket. */
const MAX_QUEUED_BYTES = 64 * 1024;

/** Writes a connection's requests, one at a time. All that is ready in one turn leaves in one write. */
export class RequestWriter implements UploadSink, BatchedWriter {
  /** Whether any of this request has been handed to a socket. */
  begun = false;
  /** A write has taken the host's reset, so the read side will report a plain close. */
  wasReset = false;
  readonly onFault: (error: unknown) => void;
  readonly #onBroken: () => void;
  #socket: Socket | undefined;
  #head: string | undefined;
  #queue: (Buffer | string)[] = [];
  #queuedBytes = 0;
  #body: BodyStream | undefined;
  #piped = false;
  /** Bytes that the stated length still calls for; undefined for a body in chunks. */
  #owed: number | undefined;
  #whole = false;
  #scheduled = false;

  /** `onBroken` is called if the rest of the body is taken away, or does not fit its stated length. */
  constructor(onBroken: () => void, onFault: (error: unknown) => void) {
    this.onFault = onFault;
    this.#onBroken = onBroken;
  }

  /** Whether the host has been sent all of the request. */
  get done(): boolean {
    return this.#whole && !this.#scheduled && this.#socket?.writableLength === 0;
  }

  prepare({ text, length }: RequestHead, body: Outbound["body"]): void {
    this.begun = false;
    this.#head = text;
    this.#owed = length;
    this.#whole = false;
    this.#piped = false;
    if (body !== undefined && !Buffer.isBuffer(body)) {
      this.#body = body;
      return;
    }
    if (body !== undefined) this.#enqueue(body);
    this.#enqueueEnd([]);
  }

  /** Only now is a body asked for, so a client is not invited to send one that has nowhere to go. */
  start(socket: Socket): void {
    this.#socket = socket;
    this.#schedule();
    if (this.#piped) return;
    this.#piped = true;
    this.#body?.pipe(this);
  }

  /** Writes nothing until it is started again. */
  detach(): void {
    this.#socket = undefined;
  }

  write(chunk: Buffer): boolean {
    this.#enqueue(chunk);
    this.#schedule();
    return this.#queuedBytes + (this.#socket?.writableLength ?? MAX_QUEUED_BYTES) < MAX_QUEUED_BYTES;
  }

  end(trailers: HeaderList): void {
    this.#enqueueEnd(trailers);
    this.#schedule();
  }

  fail(): void {
    this.#body = undefined;
    this.#onBroken();
  }

  drained(): void {
    this.#body?.resume();
  }

  readonly #onReset = (): void => {
    this.wasReset = true;
  };

  #enqueue(chunk: Buffer): void {
    // An empty chunk would end the body.
    if (chunk.length === 0) return;
    if (this.#owed === undefined) {
      this.#queue.push(`${chunk.length.toString(16)}\r\n`, chunk, "\r\n");
    } else {
      this.#owed -= chunk.length;
      // The host would read any surplus as another request.
      if (this.#owed >= 0) this.#queue.push(chunk);
      else this.fail();
    }
    this.#queuedBytes += chunk.length;
  }

  #enqueueEnd(trailers: HeaderList): void {
    if (this.#owed === undefined) this.#queue.push(lastChunk(trailers));
    this.#body = undefined;
    this.#whole = !this.#owed;
    if (!this.#whole) this.fail();
  }

  #schedule(): void {
    if (this.#scheduled || (this.#head === undefined && this.#queue.length === 0)) return;
    this.#scheduled = true;
    withThisTurnsWrites(this);
  }

  flush(): void {
    const socket = this.#socket;
    const head = this.#head;
    this.#scheduled = false;
    if (socket === undefined || !socket.writable) return;
    this.begun = true;
    this.#head = undefined;
    if (this.#queue.length === 0) {
      if (head !== undefined) socket.write(head, "latin1");
      return;
    }
    readPastFailedWrites(socket, this.#onReset);
    socket.cork();
    if (head !== undefined) socket.write(head, "latin1");
    for (const piece of this.#queue) socket.write(piece, "latin1");
    socket.uncork();
    this.#queue = [];
    this.#queuedBytes = 0;
    if (!socket.writableNeedDrain) this.drained();
  }
}
