/** The connections of a host, or of a whole upstream. Those of health checks are left out. */
export class ConnectionCounts {
  active = 0;
  total = 0;
  /** Includes those that timed out. */
  failed = 0;
  timedOut = 0;
  readonly #whole: ConnectionCounts | undefined;

  constructor(whole?: ConnectionCounts) {
    this.#whole = whole;
  }

  add(count: "active" | "total" | "failed" | "timedOut", change = 1): void {
    this[count] += change;
    this.#whole?.add(count, change);
  }
}
