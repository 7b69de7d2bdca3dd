/** How many streams one client connection may reset. */
import type { Clock } from "../../core/clock.ts";

/** How far streams that were reset before their reply may outnumber the others. */
const MAX_UNANSWERED = 500;

/**
 * nghttp2 allows 1,000 resets and 33 more a second, answered or not, and then fails every stream of the
 * connection. Node can lift that from 22.10. Before, weir sends the client away in good order first.
 */
export const NO_RESET_LIMIT = { streamResetBurst: 2 ** 31, streamResetRate: 2 ** 31 };
const [MAJOR = 0, MINOR = 0] = process.versions.node.split(".").map(Number);
const LIMIT_HOLDS = MAJOR < 22 || (MAJOR === 22 && MINOR < 10);
/** The margin is for resets that come after their stream has ended, of which Node tells nothing. */
const MAX_BURST = 700;
const FORGIVEN_PER_MS = 30 / 1000;

export class Resets {
  readonly #clock: Clock;
  #unanswered = 0;
  #recent = 0;
  #recentAt = 0;

  constructor(clock: Clock) {
    this.#clock = clock;
  }

  /** A reset frees a stream's place at once, so `max_streams` alone does not bound the work that a client can start. */
  get flooding(): boolean {
    return this.#unanswered > MAX_UNANSWERED;
  }

  get nearLimit(): boolean {
    return this.#recent > MAX_BURST;
  }

  /** Takes note of a stream that has ended. */
  count(answered: boolean, complete: boolean): void {
    this.#unanswered = Math.max(0, this.#unanswered + (answered ? -1 : 1));
    if (complete || !LIMIT_HOLDS) return;
    const now = this.#clock.now();
    this.#recent = Math.max(0, this.#recent - (now - this.#recentAt) * FORGIVEN_PER_MS) + 1;
    this.#recentAt = now;
  }
}
