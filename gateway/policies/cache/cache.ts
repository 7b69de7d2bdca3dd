/** A route's reads: from the store, from a request already on its way, or from the upstream. */
import type { Handler } from "../../core/call.ts";
import type { CacheResult } from "../../core/exchange.ts";
import { discard, failure, fixedReply, type Reply } from "../../core/reply.ts";
import { ReplyBody } from "../../core/reply-body.ts";
import type { UpstreamCall, UpstreamHandler, UpstreamPolicy } from "../../upstream/call.ts";
import type { RecoverableCall, StandIn } from "../fallback.ts";
import type { CacheContext } from "./context.ts";
import { type Entry, freshnessOf, isConditional, isOtherVersion, mayStandIn, replyFrom } from "./entry.ts";
import { Fill } from "./fill.ts";
import type { FlightFailure } from "./flight.ts";
import { type Lookup, lookupOf, type Scope } from "./lookup.ts";

/** The first wait may only teach what the reply varies by; the second is for the same variant. */
const MAX_WAITS = 2;

export function cache(scope: Scope, context: CacheContext, standIn: StandIn): UpstreamPolicy {
  return (next) => (call) => {
    const { method } = call.request;
    if (method !== "GET" && method !== "HEAD") return next(call);
    const lookup = lookupOf(call, scope);
    if (lookup !== undefined) return new Read(call, lookup, context, next, standIn).answer();
    return next(call).then((reply) => labelled(call, reply, "bypass", "fwd=bypass"));
  };
}

class Read {
  readonly #call: RecoverableCall;
  readonly #lookup: Lookup;
  readonly #context: CacheContext;
  readonly #next: Handler<RecoverableCall>;
  readonly #standIn: StandIn;

  constructor(
    call: UpstreamCall,
    lookup: Lookup,
    context: CacheContext,
    next: UpstreamHandler,
    standIn: StandIn,
  ) {
    this.#call = { ...call, stale: () => this.#staleReply() };
    this.#lookup = lookup;
    this.#context = context;
    this.#next = next;
    this.#standIn = standIn;
  }

  async answer(): Promise<Reply> {
    const { store, flights } = this.#context;
    const { exchange, cancellation } = this.#call;
    const lookup = this.#lookup;
    for (let waits = 0; cancellation.cause === undefined; waits++) {
      const entry = store.find(lookup);
      const stored = entry && this.#fromStore(entry, waits > 0);
      if (stored !== undefined) return stored;
      if (lookup.directives.has("only-if-cached")) {
        return labelled(this.#call, fixedReply(504, []), "miss", "detail=only-if-cached");
      }

      if (waits >= MAX_WAITS || this.#skipsCollapsing()) return this.#forward(entry);
      const key = store.variantKey(lookup);
      const flight = flights.open.get(key);
      // The answer to a client's own validators may be a 304, which is of no use to the others.
      if (flight === undefined)
        return this.#forward(entry, entry || !isConditional(lookup) ? key : undefined);

      exchange.cache = "shared";
      const failed = await flight.wait(cancellation);
      const shared = failed && (await this.#shareFailure(failed, waits + 1 === MAX_WAITS));
      if (shared !== undefined) return this.#forwarded(shared, entry, "shared", "; collapsed");
    }
    return failure(cancellation.cause);
  }

  #skipsCollapsing(): boolean {
    const { directives, key } = this.#lookup;
    return (
      directives.has("no-cache") ||
      directives.get("max-age") === "0" ||
      this.#context.store.hitForPass.has(key)
    );
  }

  #fromStore(entry: Entry, waited: boolean): Reply | undefined {
    const now = this.#context.clock.now();
    const state = freshnessOf(entry, this.#lookup, now);
    if (state === "expired") return undefined;
    if (state === "stale") this.#refresh(entry);
    const reply = replyFrom(entry, this.#lookup, now);
    const ttl = `ttl=${Math.floor((entry.generatedAt + entry.freshMs - now) / 1000)}`;
    if (waited) return labelled(this.#call, reply, "shared", `fwd=miss; collapsed; ${ttl}`);
    return labelled(this.#call, reply, state === "fresh" ? "hit" : "stale", `hit; ${ttl}`);
  }

  #refresh(entry: Entry): void {
    const key = this.#context.store.variantKey(this.#lookup);
    if (this.#context.flights.open.has(key)) return;
    const call = { ...this.#call, request: { ...this.#call.request, method: "GET" }, unattended: true };
    const fill = new Fill(call, this.#lookup, entry, this.#context);
    fill.flight.share(key);
    fill.refresh(this.#next);
  }

  /** With a `key`, others may wait for the reply. */
  async #forward(entry: Entry | undefined, key?: string): Promise<Reply> {
    const call = this.#call;
    call.exchange.cache = "miss";
    if (call.request.method === "HEAD") {
      // The reply has no body to store, but may show that the stored one is outdated (RFC 9111, section 4.3.5).
      const head = await this.#next(call);
      const isOwn = head.status === 200 && call.exchange.fallback === undefined;
      if (entry && isOwn && isOtherVersion(entry, head.headers)) this.#context.store.drop(this.#lookup);
      return this.#forwarded(head, entry, "miss", "");
    }

    const fill = new Fill(call, this.#lookup, entry, this.#context);
    if (key !== undefined) fill.flight.share(key);
    const reply = await fill.lead(this.#next);
    if (fill.revalidated) return this.#forwarded(reply, entry, "revalidated", "; fwd-status=304");
    return this.#forwarded(reply, entry, "miss", fill.uncacheable ? `; detail=${fill.uncacheable}` : "");
  }

  /**
   * A waiter takes the failure for its own, and falls back by itself. A bad answer may be the
   * leader's doing, though, so the waiters send one more of their number before they accept it.
   */
  async #shareFailure(failed: FlightFailure, lastWait: boolean): Promise<Reply | undefined> {
    const { reason, answered, retryAfter } = failed;
    const substitute = await this.#standIn(this.#call, reason);
    if (substitute !== undefined || (answered && !lastWait)) return substitute;
    const headers = retryAfter === undefined ? [] : ["retry-after", retryAfter];
    const cause = this.#call.cancellation.cause ?? reason;
    if (typeof cause === "string") return failure(cause, headers);
    // The upstream's error page was written for another request, so only its status is passed on.
    return cause >= 500 ? { ...failure("upstream_error", headers), status: cause } : undefined;
  }

  #forwarded(reply: Reply, entry: Entry | undefined, result: CacheResult, more: string): Reply {
    const stale = this.#call.exchange.fallback?.source === "cache";
    return labelled(this.#call, reply, stale ? "stale" : result, `fwd=${entry ? "stale" : "miss"}${more}`);
  }

  /** Looked up when the failure is known, since a write or a purge may have come in between. */
  #staleReply(): Reply | undefined {
    const now = this.#context.clock.now();
    const entry = this.#context.store.find(this.#lookup);
    return entry && mayStandIn(entry, now) ? replyFrom(entry, this.#lookup, now) : undefined;
  }
}

/** RFC 9211. Each cache on the way appends its own member. */
function labelled(
  { exchange, cancellation }: UpstreamCall,
  reply: Reply,
  result: CacheResult,
  parameters: string,
): Reply {
  // A stage further out that throws cannot discard the reply, which may have bytes on the budget.
  if (reply.body instanceof ReplyBody)
    cancellation.onCancel((cause) => cause === "internal_error" && discard(reply));
  exchange.cache = result;
  reply.headers.push("cache-status", `weir; ${parameters}`);
  return reply;
}
