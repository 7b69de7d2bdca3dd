import type { Cause } from "./causes.ts";
import type { HeaderList } from "./headers.ts";

export interface BodySink {
  /** Returns false to ask for a pause, which `ReplyBody.resume` ends. */
  write(chunk: Buffer): boolean;
  /** `write`, for a sink that can tell when it is done with a chunk, and keeps none of it. */
  borrow?(chunk: Buffer, giveBack: () => void): boolean;
  end(trailers: HeaderList): void;
  fail(cause: Cause): void;
}

export interface BodySource {
  resume(): void;
  abandon(): void;
}

/** What may arrive before anyone reads. */
const MAX_EARLY_BYTES = 64 * 1024;

/**
 * A reply's body on its way from a source to one sink, with back-pressure. It is lighter than
 * a Node stream, and a small body is usually whole by the time that the pipeline has returned
 * its headers, so both can leave in one write.
 */
export class ReplyBody {
  readonly #source: BodySource;
  #early: Buffer[] = [];
  #earlyBytes = 0;
  #sink: BodySink | undefined;
  #watchers: BodySink[] | undefined;
  #trailers: HeaderList | undefined;
  #failure: Cause | undefined;

  constructor(source: BodySource) {
    this.#source = source;
  }

  push(chunk: Buffer): boolean {
    if (this.#watchers !== undefined) for (const watcher of this.#watchers) watcher.write(chunk);
    if (this.#sink !== undefined) return this.#sink.write(chunk);
    this.#early.push(chunk);
    this.#earlyBytes += chunk.length;
    return this.#earlyBytes < MAX_EARLY_BYTES;
  }

  /** `push`, for memory that its source wants back. Anyone who might keep it gets a copy. */
  lend(chunk: Buffer, giveBack: () => void): boolean {
    if (this.#sink?.borrow !== undefined && this.#watchers === undefined)
      return this.#sink.borrow(chunk, giveBack);
    const copy = Buffer.from(chunk);
    giveBack();
    return this.push(copy);
  }

  end(trailers: HeaderList): void {
    this.#trailers = trailers;
    if (this.#watchers !== undefined) for (const watcher of this.#watchers) watcher.end(trailers);
    this.#sink?.end(trailers);
  }

  fail(cause: Cause): void {
    this.#failure = cause;
    if (this.#watchers !== undefined) for (const watcher of this.#watchers) watcher.fail(cause);
    this.#sink?.fail(cause);
  }

  /** The body, if all of it is here, unread, with no trailers. */
  whole(): Buffer | undefined {
    if (this.#trailers?.length !== 0 || this.#sink !== undefined) return undefined;
    return this.#early.length === 1 ? this.#early[0] : Buffer.concat(this.#early);
  }

  /** Shows the body to `watcher`, which cannot slow it. Call it before `pipe`. */
  watch(watcher: BodySink): void {
    this.#replay(watcher);
    this.#watchers = [...(this.#watchers ?? []), watcher];
  }

  pipe(sink: BodySink): void {
    this.#sink = sink;
    const wantsMore = this.#replay(sink);
    this.#early = [];
    if (wantsMore) this.resume();
  }

  resume(): void {
    this.#source.resume();
  }

  discard(): void {
    this.#early = [];
    this.#source.abandon();
  }

  #replay(sink: BodySink): boolean {
    let wantsMore = true;
    for (const chunk of this.#early) wantsMore = sink.write(chunk);
    if (this.#failure !== undefined) sink.fail(this.#failure);
    else if (this.#trailers !== undefined) sink.end(this.#trailers);
    return wantsMore;
  }
}
