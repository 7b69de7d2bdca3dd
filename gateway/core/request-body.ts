import type { Readable } from "node:stream";
import type { ByteBudget } from "./byte-budget.ts";
import type { Cancellation } from "./cancellation.ts";
import type { Cause } from "./causes.ts";
import { type HeaderList, requestTrailers } from "./headers.ts";

/** How far the client may run ahead of the upstream once the body is no longer held. */
const MAX_UNREAD_BYTES = 64 * 1024;
/** A chunk costs memory beyond its bytes; counting that bounds a body sent a byte at a time. */
export const CHUNK_COST = 256;

/** A body as it comes from the client. */
export interface Upload {
  readonly source: Readable;
  readonly length: number | undefined;
  /** Sends the `100 Continue` that the client is waiting for. */
  readonly invite: (() => void) | undefined;
  /** Asked once the source has ended. */
  trailers(): HeaderList;
}

export interface UploadSink {
  /** Returns false to ask for a pause, which `BodyStream.resume` ends. */
  write(chunk: Buffer): boolean;
  end(trailers: HeaderList): void;
  /** The rest will not come. An upstream must never take the part for the whole. */
  fail(): void;
}

/** Undoes an encoding that the client used and its host does not know. */
export interface BodyDecoder {
  /** Undefined if the chunk is malformed. */
  decode(chunk: Buffer): Buffer | undefined;
  /** Whether the body may end here. */
  readonly complete: boolean;
}

/** One attempt's reading of a body. */
export interface BodyStream {
  pipe(sink: UploadSink): void;
  resume(): void;
}

/**
 * A request's body, which streams to one attempt at a time. While it is small enough it is also
 * held, so that a later attempt or a mirror can have all of it. Only an attempt that has a connection
 * invites it, so a client that asks first never sends a body in vain.
 */
export class RequestBody {
  bytes = 0;
  ended = false;
  trailers: HeaderList = [];
  /** An attempt has had a connection to send it on. */
  invited = false;
  /** The attempt has sent all that there is, and waits for the client. */
  starved = false;

  readonly #upload: Upload | undefined;
  readonly #heldBytes: ByteBudget | undefined;
  readonly #cancellation: Cancellation | undefined;
  #onInvited: (() => void) | undefined;
  #chunks: Buffer[] = [];
  #joined: Buffer | undefined;
  #decoder: BodyDecoder | undefined;
  #diverted: RequestBody | undefined;
  /** How much shorter the body is for being decoded. */
  #savedBytes = 0;
  #next = 0;
  #unreadBytes = 0;
  #holdLimit = 0;
  #maxBytes = Infinity;
  #charged = 0;
  #holding = true;
  #lostBytes = false;
  #started = false;
  #released = false;
  #reader = 0;
  #sink: UploadSink | undefined;
  #sinkIsFull = false;
  /** Earlier readers, which get each chunk at once for as long as the body is held. */
  readonly #followers: UploadSink[] = [];
  #onProgress: (() => void) | undefined;
  #onSettled: (() => void)[] = [];

  constructor(upload?: Upload, heldBytes?: ByteBudget, cancellation?: Cancellation) {
    this.#cancellation = cancellation;
    this.#upload = upload;
    this.#heldBytes = heldBytes;
  }

  static of(bytes: Buffer, trailers: HeaderList = []): RequestBody {
    const body = new RequestBody();
    body.#chunks = [bytes];
    body.bytes = bytes.length;
    body.ended = true;
    body.trailers = trailers;
    return body;
  }

  get statedLength(): number | undefined {
    return this.#upload?.length;
  }

  /** A body that passes this ends its request, and no reader gets the chunk that did. */
  limitTo(bytes: number): void {
    this.#maxBytes = bytes;
  }

  /** Later readers get the body decoded. Returns false if what has come so far is malformed; more of that ends the request. */
  decodeWith(decoder: BodyDecoder): boolean {
    this.#decoder = decoder;
    const decoded = this.#chunks.map((chunk) => this.#decode(chunk));
    this.#chunks = decoded.filter((chunk): chunk is Buffer => Boolean(chunk?.length));
    this.#joined = undefined;
    this.rewind();
    return !decoded.includes(undefined) && (!this.ended || decoder.complete);
  }

  /** The body as it comes out of `source`, which is this one's reader. It is held in this one's place, and released with it. */
  divert(source: Readable, length: number | undefined): RequestBody {
    this.#stopHolding();
    const upload = { source, length, invite: undefined, trailers: () => this.trailers };
    this.#diverted = new RequestBody(upload, this.#heldBytes, this.#cancellation);
    return this.#diverted;
  }

  holdUpTo(bytes: number): void {
    this.#holdLimit = bytes;
    this.#holding = (this.#upload?.length ?? 0) <= bytes;
  }

  /** Whether a new attempt could still send it from the first byte. */
  get replayable(): boolean {
    return !this.#lostBytes;
  }

  /** The body, if all of it has come and is held. */
  whole(): Buffer | undefined {
    if (!this.ended || !this.#holding) return undefined;
    if (this.#chunks.length === 1) return this.#chunks[0];
    if (this.#joined === undefined) {
      const joined = Buffer.concat(this.#chunks);
      let offset = 0;
      // The chunks become views of it, so all attempts and copies share the bytes that were charged.
      this.#chunks = this.#chunks.map(({ length }) => {
        offset += length;
        return joined.subarray(offset - length, offset);
      });
      this.#joined = joined;
    }
    return this.#joined;
  }

  /** Replaces any earlier listener. */
  whenInvited(listener: () => void): void {
    this.#onInvited = listener;
  }

  /** Calls back once the client has sent all of it, or the request is over without that. */
  whenSettled(listener: () => void): void {
    if (this.ended || this.#released) listener();
    else this.#onSettled.push(listener);
  }

  /**
   * Readies the body for a new reader. All of it then counts as unread, so none is dropped if it
   * outgrows its limit before that reader comes. An earlier reader goes on while the body is held,
   * since its host may not end a reply that is still wanted until it has the whole request.
   */
  rewind(): void {
    const earlier = this.#sink;
    if (earlier !== undefined && this.#holding) {
      this.#sink = undefined;
      for (const chunk of this.#chunks.slice(this.#next)) earlier.write(chunk);
      if (this.ended) earlier.end(this.trailers);
      else this.#followers.push(earlier);
    }
    this.#dismissReader();
    this.#next = 0;
    this.#unreadBytes = this.bytes - this.#savedBytes;
  }

  /** Reads from the first byte. */
  open(onProgress: () => void): Buffer | BodyStream {
    this.rewind();
    const whole = this.trailers.length === 0 ? this.whole() : undefined;
    if (whole !== undefined) {
      this.#invite();
      return whole;
    }
    const reader = this.#reader;
    return {
      pipe: (sink) =>
        reader === this.#reader && !this.#lostBytes ? this.#pipe(sink, onProgress) : sink.fail(),
      resume: () => {
        if (reader !== this.#reader) return;
        this.#sinkIsFull = false;
        try {
          this.#pump();
        } catch (error) {
          this.#cancellation?.fault(error);
        }
      },
    };
  }

  /** The request is over: frees what was held, and lets the rest of the upload go by. */
  release(): void {
    if (this.#released) return;
    this.#released = true;
    this.#diverted?.release();
    this.#dismissReader();
    this.#stopHolding();
    this.#lostBytes = true;
    this.#chunks = [];
    this.#joined = undefined;
    this.#settle();
    this.#upload?.source.resume();
  }

  /** Starts to take what the client sends unasked, as far as it may be held. */
  prefetch(): void {
    const upload = this.#upload;
    if (this.#started || this.#released || upload === undefined) return;
    this.#started = true;
    const { source } = upload;
    const end = (): void => {
      try {
        if (this.#decoder?.complete === false) this.#refuse("bad_request");
        this.ended = true;
        this.trailers = requestTrailers(upload.trailers());
        for (const sink of this.#followers.splice(0)) sink.end(this.trailers);
        this.#settle();
        this.#pump();
      } catch (error) {
        this.#cancellation?.fault(error);
      }
    };
    source.on("data", (chunk: Buffer) => {
      try {
        this.#receive(chunk);
      } catch (error) {
        this.#cancellation?.fault(error);
      }
    });
    // An empty HTTP/2 body ends without being read.
    if (source.readableEnded) end();
    else source.on("end", end);
  }

  #pipe(sink: UploadSink, onProgress: () => void): void {
    this.#sink = sink;
    this.#sinkIsFull = false;
    this.#onProgress = onProgress;
    this.#invite();
    this.prefetch();
    this.#pump();
  }

  /** Even if it has come already: Node closes a connection whose client asked and never heard. */
  #invite(): void {
    if (this.invited) return;
    this.invited = true;
    this.#upload?.invite?.();
    this.#onInvited?.();
  }

  #pump(): void {
    this.starved = false;
    while (this.#sink !== undefined && !this.#sinkIsFull) {
      const sink = this.#sink;
      const chunk = this.#take();
      if (chunk === undefined) break;
      this.#onProgress?.();
      this.#sinkIsFull = !sink.write(chunk);
    }
    const sink = this.#sink;
    if (sink === undefined || this.#unreadBytes > 0) return;
    if (this.ended) {
      this.#sink = undefined;
      sink.end(this.trailers);
    } else {
      this.starved = !this.#sinkIsFull;
    }
  }

  #decode(sent: Buffer): Buffer | undefined {
    if (this.#decoder === undefined) return sent;
    const chunk = this.#decoder.decode(sent);
    this.#savedBytes += sent.length - (chunk?.length ?? 0);
    return chunk;
  }

  #refuse(cause: Cause): void {
    if (this.#released) return;
    this.#cancellation?.cancel(cause);
    this.release();
  }

  #receive(sent: Buffer): void {
    this.bytes += sent.length;
    if (this.#released) return;
    const isTooLarge = this.bytes > this.#maxBytes;
    const chunk = isTooLarge ? undefined : this.#decode(sent);
    if (chunk === undefined) this.#refuse(isTooLarge ? "request_too_large" : "bad_request");
    if (!chunk?.length) return;
    this.#chunks.push(chunk);
    this.#unreadBytes += chunk.length;
    if (this.#holding) {
      const cost = chunk.length + CHUNK_COST;
      if (this.bytes <= this.#holdLimit && this.#heldBytes?.take(cost)) this.#charged += cost;
      else this.#stopHolding();
      for (const sink of this.#followers) sink.write(chunk);
    }
    if (!this.#holding && this.#unreadBytes >= MAX_UNREAD_BYTES) this.#upload?.source.pause();
    this.#pump();
  }

  #take(): Buffer | undefined {
    const chunk = this.#holding ? this.#chunks[this.#next] : this.#chunks.shift();
    if (chunk === undefined) return undefined;
    if (this.#holding) this.#next++;
    else this.#lostBytes = true;
    this.#unreadBytes -= chunk.length;
    if (this.#unreadBytes < MAX_UNREAD_BYTES) this.#upload?.source.resume();
    return chunk;
  }

  #stopHolding(): void {
    this.#holding = false;
    this.#lostBytes ||= this.#next > 0;
    this.#chunks.splice(0, this.#next);
    this.#next = 0;
    this.#heldBytes?.giveBack(this.#charged);
    this.#charged = 0;
    for (const sink of this.#followers.splice(0)) sink.fail();
  }

  #dismissReader(): void {
    const sink = this.#sink;
    this.#reader++;
    this.#sink = undefined;
    this.starved = false;
    sink?.fail();
  }

  #settle(): void {
    for (const listener of this.#onSettled.splice(0)) listener();
  }
}
