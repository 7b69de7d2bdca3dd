/** One request's way through its route's middleware. */
import { setImmediate as nextTurn } from "node:timers/promises";
import type { Context } from "hono";
import type { ByteBudget } from "../../core/byte-budget.ts";
import type { Call, Handler } from "../../core/call.ts";
import type { Cancellation } from "../../core/cancellation.ts";
import type { Cause } from "../../core/causes.ts";
import type { Clock } from "../../core/clock.ts";
import type { Exchange, MiddlewareRun } from "../../core/exchange.ts";
import { type HeaderList, removeHeader } from "../../core/headers.ts";
import { redactText } from "../../core/redact.ts";
import { discard, failure, fixedReply, type Reply } from "../../core/reply.ts";
import { Tunnel } from "../../core/tunnel.ts";
import { type Allowance, Holdings, Interruption, Stopwatch } from "./allowance.ts";
import { withEdits } from "./headers.ts";
import { Relay, type RelayOwner } from "./relay.ts";
import { ReplyView } from "./reply.ts";
import { type RequestOwner, RequestView } from "./request.ts";

export interface RunOptions extends Pick<Allowance, "maxRequestBytes" | "maxReplyBytes" | "idleMs"> {
  readonly clock: Clock;
  readonly heldBytes: ByteBudget;
  readonly timeoutMs: number;
}

const MAX_ERROR_TEXT = 1000;

export class Run implements RelayOwner, RequestOwner {
  readonly record: MiddlewareRun = { result: "answered", ms: 0, error: undefined, attributes: undefined };
  readonly request: RequestView;
  readonly #call: Call;
  readonly #next: Handler;
  readonly #allowance: Allowance;
  #resolve: ((reply: Reply) => void) | undefined;
  /** Set while the rest of the pipeline is at work. */
  #onward: Cancellation | undefined;
  /** The reply that the middleware was last shown. */
  #shown: ReplyView | undefined;
  #relay: Relay | undefined;
  /** Once it is set, code that runs on finds nothing to do. */
  #settled = false;

  constructor(call: Call, url: URL, next: Handler, options: RunOptions, resolve: (reply: Reply) => void) {
    this.#call = call;
    this.#next = next;
    this.#resolve = resolve;
    call.exchange.middleware = this.record;
    const stopwatch = new Stopwatch(options.clock, options.timeoutMs, () =>
      this.fail(new Interruption("middleware_timeout")),
    );
    this.#allowance = { ...options, stopwatch, holdings: new Holdings(options.heldBytes) };
    call.cancellation.onCancel((cause) => this.#abort(cause));
    this.request = new RequestView(call, url, this.#allowance, this);
  }

  /** What the last `next()` leads to: the rest of the pipeline. */
  async forward(c: Context): Promise<void> {
    const request = await this.request.edited(c.req);
    if (this.#settled) throw new Interruption("abandoned");
    this.record.result = "passed";
    const cancellation = this.#call.cancellation.child();
    this.#onward = cancellation;
    const answered = this.#allowance.stopwatch
      .excluding(() => this.#next({ exchange: this.#call.exchange, request, cancellation }))
      .catch((error: unknown) => {
        // This one is weir's own.
        cancellation.fault(error);
        return failure("internal_error");
      });
    if (this.request.upload !== undefined) this.request.upload.sent = answered;
    const reply = await answered;
    this.#onward = undefined;
    if (cancellation.cause === undefined) return void this.#show(c, reply, c.res.headers);
    discard(reply);
    throw new Interruption(cancellation.cause);
  }

  /** Outer middleware goes on after a throw, and sees the failure as it would any other. */
  showFailure(c: Context, error: unknown): Response {
    const cause = this.causeOf(error);
    this.dropReply(c, cause);
    return this.#show(c, failure(cause), new Headers());
  }

  /** Hono would copy the headers of the reply that is dropped onto the one that takes its place. */
  dropReply(c: Context, cause: Cause = "abandoned"): void {
    if (this.#settled) return;
    if (this.#shown !== undefined) c.res = undefined;
    this.#dropOnward(cause);
    this.#shown = undefined;
  }

  async finish(response: Response): Promise<void> {
    if (!(response?.status >= 200)) throw new TypeError("middleware must call next() or return a Response");
    if (this.#settled) return void response.body?.cancel().catch(() => {});
    this.#settled = true;
    this.#onward?.cancel("abandoned");
    const shown = this.#shown;
    const headers = withEdits(shown?.reply.headers ?? [], response.headers);
    const isHead = this.#call.request.method === "HEAD";
    const same = shown?.status === response.status ? shown : undefined;
    // A failure gets its body later, and a WebSocket has none, so only another status replaces them.
    const bodiless = isHead || same?.reply.cause !== undefined || same?.reply.body instanceof Tunnel;
    if (same !== undefined && (bodiless || same.isUntouched(response.body))) {
      // The length of a HEAD's reply frames nothing, so middleware that would change the body may take it away.
      if (isHead && !response.headers.has("content-length")) removeHeader(headers, "content-length");
      same.withdraw();
      this.#allowance.holdings.release();
      return this.#end({ ...same.reply, headers });
    }

    if (response.bodyUsed)
      throw new TypeError("middleware used up the reply's body; read c.res.clone() instead");
    removeHeader(headers, "content-length");
    const head = { ...fixedReply(response.status, headers), attempt: same?.reply.attempt };
    if (response.body === null) {
      this.free();
      return this.#end(isHead ? { ...head, headers } : head);
    }
    if (shown !== undefined) shown.mayBeHeld = false;
    this.#allowance.stopwatch.stop();
    this.#relay = new Relay(response.body, this.#allowance, this);
    this.#relay.resume();
    // A body that was made from a string is whole by then, and can state its length.
    await nextTurn();
    const { body } = this.#relay;
    const whole = body.whole();
    if (whole !== undefined) headers.push("content-length", String(whole.length));
    this.#end({ ...head, headers, body });
  }

  fail(error: unknown): void {
    this.#abort(this.causeOf(error));
  }

  cut(error: unknown): void {
    this.#blame(error);
    this.#call.cancellation.cancel("middleware_error");
  }

  trailers(): HeaderList {
    return this.#shown?.trailers ?? [];
  }

  causeOf(error: unknown): Cause {
    const cause = error instanceof Interruption ? error.cause : "middleware_error";
    const isOwn = cause === "middleware_error" || cause === "middleware_timeout";
    if (isOwn && (this.#resolve !== undefined || this.#relay !== undefined)) this.#blame(error);
    return cause;
  }

  free(cause: Cause = "abandoned"): void {
    this.#dropOnward(cause);
    this.#allowance.holdings.release();
  }

  #blame(error: unknown): void {
    this.record.result = "failed";
    if (!(error instanceof Interruption)) this.record.error ??= describe(error, this.#call.exchange);
  }

  #show(c: Context, reply: Reply, early: Headers): Response {
    const view = new ReplyView(reply, this.#allowance);
    if (!this.#settled) this.#shown = view;
    const response = view.response(early);
    c.res = undefined;
    c.res = response;
    return response;
  }

  #dropOnward(cause: Cause): void {
    this.#onward?.cancel(cause);
    if (this.#shown === undefined) return;
    this.#shown.fail(cause);
    discard(this.#shown.reply);
  }

  #abort(cause: Cause): void {
    if (this.#resolve === undefined) return;
    this.#relay?.abandon();
    this.free(cause);
    this.#end(failure(cause));
  }

  #end(reply: Reply): void {
    const { stopwatch } = this.#allowance;
    this.#settled = true;
    stopwatch.stop();
    this.record.ms = stopwatch.ms;
    this.#resolve?.(reply);
    this.#resolve = undefined;
  }
}

function describe(error: unknown, exchange: Exchange): string {
  const text = error instanceof Error ? (error.stack ?? error.message) : error;
  if (typeof text !== "string") return `a value of type ${typeof text} was thrown`;
  // `JSON.parse` quotes the text around a mistake, which may be a password.
  const unquoted = text.replace(/(?<=^SyntaxError: ).*(?= is not valid JSON)/s, "the text");
  return redactText(unquoted, exchange).slice(0, MAX_ERROR_TEXT);
}
