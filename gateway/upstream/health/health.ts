import type { HealthCheckConfig } from "../../config/schema/health-check.ts";

/** Undefined is a pass. */
export type CheckFailure = { readonly error: string; readonly decisive?: boolean } | undefined;

/** What active checks know of one host. */
export class Health {
  state: "healthy" | "unhealthy" | "unchecked";
  /** Why the latest check failed, if it did. */
  error: string | undefined;
  passed = 0;
  failed = 0;
  /** Results in a row that disagree with `state`. */
  #dissent = 0;

  constructor(config: HealthCheckConfig | undefined) {
    this.state = config?.start_unhealthy ? "unchecked" : "healthy";
  }

  record(failure: CheckFailure, config: HealthCheckConfig): void {
    this.error = failure?.error;
    this[failure ? "failed" : "passed"]++;
    const suggested = failure ? "unhealthy" : "healthy";
    this.#dissent = suggested === this.state ? 0 : this.#dissent + 1;
    const needed = failure ? config.unhealthy_threshold : config.healthy_threshold;
    if (this.state === "unchecked" || failure?.decisive || this.#dissent >= needed) this.#become(suggested);
  }

  /** The host was not checked for a while, so an old pass says nothing. */
  expire(): void {
    if (this.state === "healthy") this.#become("unchecked");
  }

  /** With no checks, nothing could bring the host back. */
  forget(): void {
    this.error = undefined;
    this.#become("healthy");
  }

  #become(state: Health["state"]): void {
    this.state = state;
    this.#dissent = 0;
  }
}
