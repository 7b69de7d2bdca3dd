import type { ByteBudget } from "../../core/byte-budget.ts";
import { ReplyBody } from "../../core/reply-body.ts";

/** TLS copies what it is given, so a slow client is handed no more than this at once. */
export const SLICE_BYTES = 64 * 1024;

/**
 * A whole body, in memory once however many clients are sent it. While it is stored it counts
 * towards the cache's size. Once it is not, it is charged to the budget until its last user is done.
 */
export class SharedBody {
  readonly bytes: Buffer;
  readonly #budget: ByteBudget;
  #entries = 0;
  #users = 0;
  #charged = 0;

  constructor(bytes: Buffer, budget: ByteBudget) {
    this.bytes = bytes;
    this.#budget = budget;
  }

  /** An entry with this body has come into the store, or left it. */
  countEntries(change: 1 | -1): void {
    this.#entries += change;
    this.#settle();
  }

  /** Keeps it on the account until the returned function is first called. */
  retain(): () => void {
    let held = true;
    this.#users++;
    this.#settle();
    return () => {
      if (held) this.#users--;
      held = false;
      this.#settle();
    };
  }

  /** The body for one reply, at its reader's pace. */
  open(): Buffer | ReplyBody {
    const { bytes } = this;
    if (bytes.length <= SLICE_BYTES) return bytes;
    const release = this.retain();
    let sent = 0;
    const body = new ReplyBody({
      resume() {
        while (sent < bytes.length) {
          const slice = bytes.subarray(sent, sent + SLICE_BYTES);
          sent += slice.length;
          const wantsMore = body.push(slice);
          if (sent === bytes.length) body.end([]);
          if (!wantsMore) return;
        }
      },
      // Not at the end: the last slice keeps all the bytes alive until the client has it.
      abandon() {
        sent = bytes.length;
        release();
      },
    });
    return body;
  }

  #settle(): void {
    const due = this.#users > 0 && this.#entries === 0 ? this.bytes.length : 0;
    this.#budget.giveBack(this.#charged);
    this.#budget.charge(due);
    this.#charged = due;
  }
}
