/** The ports that a stack publishes on this machine, clear of the reader's own services. Grafana's 3000 is often one. */
import type { Plan } from "./plan.ts";

export class Ports {
  readonly #plan: Plan;
  readonly #taken: Set<number>;

  constructor(plan: Plan, taken: number[]) {
    this.#plan = plan;
    this.#taken = new Set(taken);
  }

  /** The port itself, or else the next one that nothing in the stack or behind it has. */
  publish(service: string, port: number): number {
    let free = port;
    while (this.#taken.has(free)) free++;
    this.#taken.add(free);
    if (free !== port) this.#plan.warn(`port ${port} is taken, so ${service} is published on ${free}`);
    return free;
  }
}
