import { isRepeatable } from "../core/call.ts";
import type { Cancellation } from "../core/cancellation.ts";
import type { Clock, Timer } from "../core/clock.ts";
import { countedStatus, discard, type Reply } from "../core/reply.ts";
import { RequestBody } from "../core/request-body.ts";
import type { UpstreamCall, UpstreamHandler, UpstreamPolicy } from "../upstream/call.ts";

/** A refusal comes fast, and must not beat a host that is doing the work. */
export function winsRace(status: number | undefined): boolean {
  return status !== undefined && status < 500 && status !== 429;
}

export interface HedgeOptions {
  readonly clock: Clock;
  /** Any method is hedged, and to the same host if there is no other. */
  readonly unconditional: boolean;
}

/** When a host is slow to answer, asks a second one as well. The first good reply wins. */
export function hedge(afterMs: number, { clock, unconditional }: HedgeOptions): UpstreamPolicy {
  return (next) => (call) => {
    const { method, upgrade } = call.request;
    if (upgrade !== undefined || !(unconditional || isRepeatable(method))) return next(call);
    return new Promise((resolve, reject) =>
      new Race(call, next, resolve, reject).start(afterMs, clock, unconditional),
    );
  };
}

class Race {
  readonly #call: UpstreamCall;
  readonly #send: UpstreamHandler;
  readonly #resolve: (reply: Reply) => void;
  readonly #reject: (error: unknown) => void;
  readonly #running = new Set<Cancellation>();
  /** A bad reply, kept in case the other attempt does no better. */
  #reserve: Reply | undefined;
  #timer: Timer | undefined;
  #over = false;

  constructor(
    call: UpstreamCall,
    send: UpstreamHandler,
    resolve: (reply: Reply) => void,
    reject: (error: unknown) => void,
  ) {
    this.#call = call;
    this.#send = send;
    this.#resolve = resolve;
    this.#reject = reject;
  }

  start(afterMs: number, clock: Clock, anyHost: boolean): void {
    const { body } = this.#call.request;
    const arm = (): void => {
      if (this.#over) return;
      this.#timer = clock.after(afterMs, () => {
        try {
          this.#hedge(anyHost);
        } catch (error) {
          this.#fail(error);
        }
      });
    };
    void this.#enter(this.#call);
    // A slow upload says nothing about the host.
    if (body === undefined) arm();
    else body.whenSettled(arm);
  }

  #hedge(anyHost: boolean): void {
    const { request, upstream, exchange } = this.#call;
    const bytes = request.body?.whole();
    if (request.body !== undefined && bytes === undefined) return;
    // Behind a queue a hedge could overtake nothing, and would take another request's place.
    if (upstream.refusal(exchange) !== undefined || upstream.pending > 0) return;
    if (!anyHost && !upstream.hasUntried(exchange.attempts)) return;
    const release = upstream.claimRetry();
    if (release === undefined) return;
    // A body has one reader at a time, and the first attempt may still be reading.
    const body = bytes && RequestBody.of(bytes, request.body?.trailers);
    void this.#enter({ ...this.#call, kind: "hedge", anyHost: false, request: { ...request, body } }).then(
      release,
    );
  }

  async #enter(call: UpstreamCall): Promise<void> {
    const cancellation = call.cancellation.child();
    this.#running.add(cancellation);
    try {
      const reply = await this.#send({ ...call, cancellation });
      this.#running.delete(cancellation);
      this.#judge(reply);
    } catch (error) {
      this.#fail(error);
    }
  }

  #fail(error: unknown): void {
    // Once there is a winner, the promise can carry nothing more.
    if (this.#over) this.#call.cancellation.fault(error);
    this.#end();
    this.#reject(error);
  }

  #judge(reply: Reply): void {
    if (this.#over) {
      discard(reply);
    } else if (reply.cause === undefined && winsRace(countedStatus(reply))) {
      this.#award(reply);
    } else if (this.#running.size > 0) {
      this.#reserve = reply;
    } else {
      // A host's own words tell the client more than a broken connection does.
      const earlier = this.#reserve?.cause === undefined ? this.#reserve : undefined;
      this.#award(reply.cause === undefined ? reply : (earlier ?? reply));
    }
  }

  #award(reply: Reply): void {
    if (this.#reserve !== undefined && this.#reserve !== reply) discard(this.#reserve);
    this.#end();
    this.#resolve(reply);
  }

  #end(): void {
    this.#over = true;
    this.#timer?.cancel();
    for (const loser of this.#running) loser.cancel("abandoned");
  }
}
