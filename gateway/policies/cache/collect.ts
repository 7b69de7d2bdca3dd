import type { ByteBudget } from "../../core/byte-budget.ts";
import type { Cause } from "../../core/causes.ts";
import type { HeaderList } from "../../core/headers.ts";
import { type BodySink, type BodySource, ReplyBody } from "../../core/reply-body.ts";
import { CHUNK_COST } from "../../core/request-body.ts";
import { SharedBody, SLICE_BYTES } from "./shared-body.ts";

/** `unfit`: too large for its limit or the budget, or with trailers. A cause: it broke off. */
export type Collected = SharedBody | "unfit" | Cause;

/**
 * Gathers a body while passing it on. Until `done` is called the body is read at the upstream's
 * pace, so a slow reader holds up nobody else; after that, at the reader's. What the reader has
 * yet to take stays on the budget.
 */
export function collect(
  source: ReplyBody,
  maxBytes: number,
  budget: ByteBudget,
  done: (result: Collected) => void,
): ReplyBody {
  const collector = new Collector(source, maxBytes, budget, done);
  try {
    source.pipe(collector);
  } catch (error) {
    collector.abandon();
    throw error;
  }
  return collector.relay;
}

class Collector implements BodySink, BodySource {
  readonly relay = new ReplyBody(this);
  readonly #source: ReplyBody;
  readonly #maxBytes: number;
  readonly #budget: ByteBudget;
  readonly #done: (result: Collected) => void;
  /** Every chunk so far, until the body is whole or given up. */
  #gathered: Buffer[] | undefined = [];
  #bytes = 0;
  #charged = 0;
  /** What the reader has yet to take. */
  #backlog: Buffer[] = [];
  #reader: "ready" | "full" | "gone" = "ready";
  /** Set from the source's end until the reader has been told of it. */
  #trailers: HeaderList | undefined;
  #releaseWhole: (() => void) | undefined;

  constructor(source: ReplyBody, maxBytes: number, budget: ByteBudget, done: (result: Collected) => void) {
    this.#source = source;
    this.#maxBytes = maxBytes;
    this.#budget = budget;
    this.#done = done;
  }

  write(chunk: Buffer): boolean {
    if (this.#reader !== "gone") this.#backlog.push(chunk);
    if (this.#gathered !== undefined) {
      this.#bytes += chunk.length;
      if (this.#bytes <= this.#maxBytes && this.#budget.takeSpare(chunk.length + CHUNK_COST)) {
        this.#charged += chunk.length + CHUNK_COST;
        this.#gathered.push(chunk);
      } else {
        this.#finish("unfit");
      }
    }
    this.#flush();
    return this.#gathered !== undefined || this.#reader === "ready";
  }

  end(trailers: HeaderList): void {
    this.#trailers = trailers;
    if (this.#gathered !== undefined)
      this.#finish(trailers.length === 0 ? this.#join(this.#gathered) : "unfit");
    this.#flush();
  }

  fail(cause: Cause): void {
    this.#backlog = [];
    this.#finish(cause);
    this.#flush();
    this.relay.fail(cause);
  }

  resume(): void {
    if (this.#reader === "gone") return;
    this.#reader = "ready";
    this.#flush();
    if (this.#reader === "ready") this.#source.resume();
  }

  abandon(): void {
    this.#reader = "gone";
    this.#backlog = [];
    this.#releaseWhole?.();
    this.#releaseWhole = undefined;
    this.#flush();
    if (this.#gathered === undefined) this.#source.discard();
  }

  #flush(): void {
    while (this.#reader === "ready" && this.#backlog.length > 0) {
      const wantsMore = this.relay.push(this.#backlog.shift() as Buffer);
      if (!wantsMore && this.#reader === "ready") this.#reader = "full";
    }
    if (this.#gathered !== undefined || this.#backlog.length > 0) return;
    this.#giveBack();
    const trailers = this.#trailers;
    this.#trailers = undefined;
    if (trailers !== undefined && this.#reader !== "gone") this.relay.end(trailers);
  }

  /** A reader who lags goes on from the whole body, so that it is not in memory twice. */
  #join(chunks: readonly Buffer[]): SharedBody {
    // In memory of its own: a slice of Node's pool would keep the whole pool alive, uncounted.
    const bytes = Buffer.allocUnsafeSlow(this.#bytes);
    let offset = 0;
    for (const chunk of chunks) offset += chunk.copy(bytes, offset);
    const whole = new SharedBody(bytes, this.#budget);
    this.#giveBack();
    offset -= this.#backlog.reduce((sum, chunk) => sum + chunk.length, 0);
    if (offset < bytes.length) this.#releaseWhole = whole.retain();
    this.#backlog = [];
    for (; offset < bytes.length; offset += SLICE_BYTES)
      this.#backlog.push(bytes.subarray(offset, offset + SLICE_BYTES));
    return whole;
  }

  #finish(result: Collected): void {
    if (this.#gathered === undefined) return;
    this.#gathered = undefined;
    this.#done(result);
    if (this.#reader === "gone") this.#source.discard();
  }

  #giveBack(): void {
    this.#budget.giveBack(this.#charged);
    this.#charged = 0;
  }
}
