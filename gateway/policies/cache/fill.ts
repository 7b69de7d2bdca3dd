/** Asks the upstream on the cache's behalf, and stores what may be stored. */

import type { Handler } from "../../core/call.ts";
import { getHeader } from "../../core/headers.ts";
import { discard, failure, type Reply } from "../../core/reply.ts";
import { ReplyBody } from "../../core/reply-body.ts";
import type { RecoverableCall } from "../fallback.ts";
import { collect } from "./collect.ts";
import type { CacheContext } from "./context.ts";
import { answer, type Entry, freshened, isOtherVersion, revalidating } from "./entry.ts";
import { Flight } from "./flight.ts";
import type { Lookup } from "./lookup.ts";
import { type Metadata, metadataOf, type UncacheableReason } from "./metadata.ts";
import type { SharedBody } from "./shared-body.ts";

/** Waiters get a body only when it is whole. One that takes longer than this may be a stream. */
export const MAX_BODY_WAIT_MS = 2000;
/** No client's timeout bounds a refresh in the background. */
const MAX_REFRESH_MS = 60_000;
/** Refusals that are about the resource, not about one request or the upstream's load. */
const WITHDRAWN = [401, 403, 404, 410];

export class Fill {
  readonly flight: Flight;
  revalidated = false;
  uncacheable: UncacheableReason | undefined;
  readonly #call: RecoverableCall;
  readonly #lookup: Lookup;
  /** The entry to revalidate, until the upstream has answered. */
  #old: Entry | undefined;
  readonly #context: CacheContext;
  readonly #requestedAt: number;

  constructor(call: RecoverableCall, lookup: Lookup, old: Entry | undefined, context: CacheContext) {
    this.#call = call;
    this.#lookup = lookup;
    this.#old = old;
    this.#context = context;
    this.#requestedAt = context.clock.now();
    this.flight = new Flight(
      call.exchange,
      lookup,
      context.flights,
      context.records,
      call.unattended === true,
    );
  }

  /** The leader's reply. If the leader is cancelled it returns at once, while the flight may go on. */
  lead(next: Handler<RecoverableCall>): Promise<Reply> {
    const { cancellation } = this.#call;
    return new Promise((resolve) => {
      void this.#run(next).then((reply) =>
        cancellation.cause === undefined ? resolve(reply) : discard(reply),
      );
      cancellation.onCancel((cause) => {
        this.flight.report();
        this.flight.leaderLeft(cause);
        resolve(failure(cause));
      });
    });
  }

  refresh(next: Handler<RecoverableCall>): void {
    const { cancellation } = this.flight;
    const timer = this.#context.clock.after(MAX_REFRESH_MS, () => cancellation.cancel("abandoned"));
    cancellation.onCancel(() => timer.cancel());
    void this.#run(next).then(discard);
  }

  async #run(next: Handler<RecoverableCall>): Promise<Reply> {
    const { exchange, cancellation } = this.flight;
    const asked = this.#call.request;
    // It may be evicted while the upstream is asked, and a 304 still needs it.
    const release = this.#old?.body.retain();
    try {
      const request = this.#old === undefined ? asked : revalidating(asked, this.#old);
      const reply = await next({ ...this.#call, exchange, cancellation, request, asked });
      this.flight.report();
      return this.#receive(reply);
    } catch (error) {
      this.flight.onFault(error);
      return failure("internal_error");
    } finally {
      release?.();
      this.#old = undefined;
    }
  }

  #receive(reply: Reply): Reply {
    const { flight } = this;
    const { status, body } = reply;
    const reason = flight.exchange.fallback?.reason ?? reply.cause ?? (status >= 500 ? status : undefined);
    if (reason !== undefined || !(body instanceof ReplyBody)) {
      if (typeof reason === "number" && WITHDRAWN.includes(reason)) this.#context.store.drop(this.#lookup);
      const retryAfter = flight.exchange.fallback ? undefined : getHeader(reply.headers, "retry-after");
      flight.finish(
        reason === undefined ? undefined : { reason, answered: typeof reason === "number", retryAfter },
      );
      return reply;
    }
    if (status === 304) return this.#notModified(reply);

    const metadata = this.#storable(status, reply.headers);
    if (metadata === undefined) {
      flight.finish();
      return reply;
    }
    const { clock, heldBytes } = this.#context;
    const waitLimit = clock.after(MAX_BODY_WAIT_MS, () => {
      flight.release();
      this.#stopSharing();
    });
    flight.cancellation.onCancel(() => waitLimit.cancel());
    const relay = collect(body, this.#lookup.scope.config.max_body, heldBytes, (result) => {
      waitLimit.cancel();
      if (result === "unfit") this.#refuse(status);
      else if (typeof result !== "string") this.#keep(metadata, status, result);
      else return flight.finish({ reason: result, answered: true });
      flight.finish();
    });
    return { ...reply, body: relay };
  }

  #notModified(reply: Reply): Reply {
    const old = this.#old;
    if (old === undefined) {
      this.flight.finish();
      return reply;
    }
    discard(reply);
    const headers = freshened(old, reply.headers);
    const metadata = this.#storable(old.status, headers);
    // A 304 that names another version must not renew this one (RFC 9111, section 4.3.4).
    if (isOtherVersion(old, reply.headers)) this.#refuse(old.status);
    else if (metadata !== undefined) this.#keep(metadata, old.status, old.body);
    this.flight.finish();
    this.revalidated = true;
    return { ...answer(this.#lookup, old.status, headers, old.body), attempt: reply.attempt };
  }

  #storable(status: number, headers: Reply["headers"]): Metadata | undefined {
    const { clock } = this.#context;
    const metadata = metadataOf(this.#lookup, status, headers, {
      requestedAt: this.#requestedAt,
      now: clock.now(),
      wall: clock.wall(),
    });
    if (typeof metadata !== "string") return metadata;
    this.uncacheable = metadata;
    this.#refuse(status);
    return undefined;
  }

  #keep(metadata: Metadata, status: number, body: SharedBody): void {
    if (this.flight.invalidated) return;
    const { store, clock } = this.#context;
    const kept = store.put(this.#lookup, {
      ...metadata,
      status,
      body,
      requestedAt: this.#requestedAt,
      softPurged: false,
    });
    if (kept && clock.now() - metadata.generatedAt < metadata.freshMs)
      store.hitForPass.delete(this.#lookup.key);
    else this.#stopSharing();
  }

  /** The reply cannot be stored, and if it supersedes the one that is, that has to go. */
  #refuse(status: number): void {
    if (status < 400 || WITHDRAWN.includes(status)) this.#context.store.drop(this.#lookup);
    this.#stopSharing();
  }

  #stopSharing(): void {
    this.#context.store.hitForPass.set(this.#lookup.key, true);
  }
}
