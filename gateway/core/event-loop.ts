/** How well weir itself is keeping up. */
export interface EventLoop {
  /** Milliseconds in all that were lost up to `now`: to pauses, to blocking work, and to long turns. */
  lost(now: number): number;
  /** The least that the latest few beats were late. One pause does not move it; a saturated loop does. */
  delay(): number;
  /** Calls back once what waits on the sockets has been read. */
  afterReading(run: () => void): void;
}

export const BEAT_MS = 20;
/** Timers are a little late even on a machine with time to spare. */
const SLACK_MS = 10;
const BEATS_REMEMBERED = 3;

/**
 * Measures the loop by how late a steady beat comes. However long a turn takes, a beat's worth of
 * it is not lost, so working time never stands still and a hung host always runs out of it.
 */
export class Heartbeat implements EventLoop {
  readonly #lateness: number[] = new Array<number>(BEATS_REMEMBERED).fill(0);
  #beats = 0;
  #dueAt = Infinity;
  #lost = 0;

  beat(now: number): void {
    this.#lost = this.lost(now);
    this.#lateness[this.#beats++ % BEATS_REMEMBERED] = Math.max(0, now - this.#dueAt);
    this.#dueAt = now + BEAT_MS;
  }

  lost(now: number): number {
    // A beat that is overdue counts already: other timers may run before it.
    return this.#lost + Math.max(0, now - this.#dueAt - SLACK_MS);
  }

  delay(): number {
    return Math.min(...this.#lateness);
  }

  afterReading(run: () => void): void {
    setImmediate(run);
  }
}

let running: Heartbeat | undefined;

/** This process's loop. It is measured from the first call on. */
export function systemLoop(): EventLoop {
  if (running !== undefined) return running;
  const heartbeat = new Heartbeat();
  heartbeat.beat(performance.now());
  setInterval(() => heartbeat.beat(performance.now()), BEAT_MS).unref();
  running = heartbeat;
  return heartbeat;
}
