/** One side of a comparison: what it replied, or why it did not. */
import type { ByteBudget } from "../../core/byte-budget.ts";
import { CAUSES, type Cause } from "../../core/causes.ts";
import type { SideResult } from "../../core/comparison.ts";
import type { Attempt, Exchange } from "../../core/exchange.ts";
import type { Reply } from "../../core/reply.ts";
import { Capture, type Captured } from "./capture.ts";
import type { Copier, Order } from "./copier.ts";

/** `failed` is the side's own doing; `absent` is not. */
type Silence = "failed" | "absent";

export class SideRecorder {
  readonly heard: Promise<Captured | Silence>;
  readonly #maxBytes: number;
  readonly #heldBytes: ByteBudget;
  #resolve: (account: Promise<Captured> | Silence) => void = () => {};
  #silence: Silence | undefined;
  #reply:
    | { readonly status: number; readonly attempt: Attempt | undefined; readonly capture: Capture }
    | undefined;

  constructor(maxBytes: number, heldBytes: ByteBudget) {
    this.#maxBytes = maxBytes;
    this.#heldBytes = heldBytes;
    this.heard = new Promise((resolve) => {
      this.#resolve = resolve;
    });
  }

  /** Production's side. What a fallback or the gateway made up says nothing of production's build. */
  watch(exchange: Exchange, reply: Promise<Reply>): void {
    reply.then(
      (answer) => {
        if (exchange.fallback !== undefined) this.#fallSilent("failed");
        else if (answer.cause !== undefined)
          this.#fallSilent(isUpstreams(answer.cause) ? "failed" : "absent");
        else if (answer.attempt === undefined) this.#fallSilent("absent");
        else this.#hear(answer);
      },
      // The dispatcher has the same promise, and reports the error.
      () => this.#fallSilent("absent"),
    );
  }

  /** A copy's side. Resolves when the copy is over. */
  async ask(copier: Copier, order: Order): Promise<void> {
    try {
      const result = await copier.copy(order, (reply) => this.#hear(reply));
      if (result === "failed" || result === "dropped_no_host") this.#fallSilent("failed");
    } finally {
      this.#fallSilent("absent");
    }
  }

  /** Waits no longer. A body that is still flowing is a stream. */
  stop(): void {
    this.#fallSilent("absent");
    this.#reply?.capture.giveUp("stream");
  }

  release(): void {
    this.stop();
    this.#reply?.capture.release();
  }

  /** Time counts from `wholeAt`, as only production waited for the upload. Cutting a stream is no error. */
  showing(wholeAt: number, isStream = false): SideResult | undefined {
    if (this.#reply === undefined)
      return this.#silence === "failed" ? { failed: true, ms: undefined } : undefined;
    const { status, attempt, capture } = this.#reply;
    return {
      failed: status >= 500 || (!isStream && capture.failure !== undefined && isUpstreams(capture.failure)),
      ms: attempt && Math.max(0, (attempt.answeredAt ?? 0) - Math.max(attempt.startedAt, wholeAt)),
    };
  }

  #hear(reply: Reply): void {
    if (this.#silence !== undefined) return;
    const capture = new Capture(reply, this.#maxBytes, this.#heldBytes);
    this.#reply = { status: reply.status, attempt: reply.attempt, capture };
    this.#resolve(capture.done);
  }

  #fallSilent(silence: Silence): void {
    if (this.#reply !== undefined) return;
    this.#silence ??= silence;
    this.#resolve(silence);
  }
}

function isUpstreams(cause: Cause): boolean {
  const { fault } = CAUSES[cause];
  return fault === "host" || fault === "upstream";
}
