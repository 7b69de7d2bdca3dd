/** One side of a comparison: what it replied, or why it did not. */
import type { ByteBudget } from "../../core/byte-budget.ts";
import { CAUSES, type Cause } from "../../core/causes.ts";
import type { SideResult } from "../../core/comparison.ts";
import type { Attempt, Exchange } from "../../core/exchange.ts";
import type { Reply } from "../../core/reply.ts";
import { Capture, type Captured } from "./capture.ts";
import type { Copier, CopyRequest } from "./copier.ts";

/** `failed` is the side's own doing; `absent` is not. */
type NoReply = "failed" | "absent";

export class SideRecorder {
  readonly outcome: Promise<Captured | NoReply>;
  readonly #maxBytes: number;
  readonly #heldBytes: ByteBudget;
  #resolve: (outcome: Promise<Captured> | NoReply) => void = () => {};
  #noReply: NoReply | undefined;
  #reply:
    | { readonly status: number; readonly attempt: Attempt | undefined; readonly capture: Capture }
    | undefined;

  constructor(maxBytes: number, heldBytes: ByteBudget) {
    this.#maxBytes = maxBytes;
    this.#heldBytes = heldBytes;
    this.outcome = new Promise((resolve) => {
      this.#resolve = resolve;
    });
  }

  /** Production's side. What a fallback or the gateway made up says nothing of production's build. */
  watch(exchange: Exchange, reply: Promise<Reply>): Promise<void> {
    return reply.then(
      (answer) => {
        if (exchange.fallback !== undefined) this.#recordNoReply("failed");
        else if (answer.cause !== undefined)
          this.#recordNoReply(isUpstreams(answer.cause) ? "failed" : "absent");
        else if (answer.attempt === undefined) this.#recordNoReply("absent");
        else this.#recordReply(answer);
      },
      // The dispatcher has the same promise, and reports the error.
      () => this.#recordNoReply("absent"),
    );
  }

  /** A copy's side. Resolves when the copy is over. */
  async send(copier: Copier, copyRequest: CopyRequest): Promise<void> {
    try {
      const result = await copier.copy(copyRequest, (reply) => this.#recordReply(reply));
      if (result === "failed" || result === "dropped_no_host") this.#recordNoReply("failed");
    } finally {
      this.#recordNoReply("absent");
    }
  }

  /** Waits no longer. A body that is still flowing is a stream. */
  stop(): void {
    this.#recordNoReply("absent");
    this.#reply?.capture.giveUp("stream");
  }

  release(): void {
    this.stop();
    this.#reply?.capture.release();
  }

  /** Time counts from `wholeAt`, as only production waited for the upload. Cutting a stream is no error. */
  result(wholeAt: number, isStream = false): SideResult | undefined {
    if (this.#reply === undefined)
      return this.#noReply === "failed" ? { failed: true, ms: undefined } : undefined;
    const { status, attempt, capture } = this.#reply;
    return {
      failed: status >= 500 || (!isStream && capture.failure !== undefined && isUpstreams(capture.failure)),
      ms: attempt && Math.max(0, (attempt.answeredAt ?? 0) - Math.max(attempt.startedAt, wholeAt)),
    };
  }

  #recordReply(reply: Reply): void {
    if (this.#noReply !== undefined) return;
    const capture = new Capture(reply, this.#maxBytes, this.#heldBytes);
    this.#reply = { status: reply.status, attempt: reply.attempt, capture };
    this.#resolve(capture.done);
  }

  #recordNoReply(noReply: NoReply): void {
    if (this.#reply !== undefined) return;
    this.#noReply ??= noReply;
    this.#resolve(noReply);
  }
}

function isUpstreams(cause: Cause): boolean {
  const { fault } = CAUSES[cause];
  return fault === "host" || fault === "upstream";
}
