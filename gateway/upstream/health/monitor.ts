import type { HealthCheckConfig } from "../../config/schema/health-check.ts";
import type { Clock, Random } from "../../core/clock.ts";
import type { HostChange } from "../../core/events.ts";
import type { Host } from "../host.ts";
import type { CheckPlan } from "./check.ts";
import { Checker } from "./checker.ts";
import type { CheckFailure } from "./health.ts";

/** First checks set out in waves: a thousand connections opened in one turn would hold up requests. */
const WAVE = { hosts: 20, everyMs: 20 };

export interface MonitorOptions {
  readonly clock: Clock;
  readonly random: Random;
  /** `change` is undefined when a new host passes its first check, which is no news. */
  readonly onChange: (host: Host, change: HostChange | undefined) => void;
  /** A healthy host has passed a check. */
  readonly onPass: (host: Host) => void;
}

/** Keeps a checker running for each host of an upstream. */
export class HealthMonitor {
  readonly checks = { passed: 0, failed: 0 };
  readonly #options: MonitorOptions;
  readonly #checkers = new Map<Host, Checker>();
  #settings: string | undefined;

  constructor(options: MonitorOptions) {
    this.#options = options;
  }

  configure(config: HealthCheckConfig | undefined, hosts: readonly Host[]): void {
    const settings = JSON.stringify(config);
    const kept = new Set(settings === this.#settings ? hosts : []);
    this.#settings = settings;
    for (const [host, checker] of this.#checkers) {
      if (kept.has(host)) continue;
      checker.stop();
      this.#checkers.delete(host);
    }
    if (config === undefined) {
      for (const host of hosts) this.#update(host, () => host.health.forget());
      return;
    }
    for (const [nth, host] of hosts.filter((host) => !this.#checkers.has(host)).entries()) {
      const checker = this.#watch(host, config);
      this.#checkers.set(host, checker);
      checker.start(Math.floor(nth / WAVE.hosts) * WAVE.everyMs);
    }
  }

  close(): void {
    this.configure(undefined, []);
  }

  #watch(host: Host, config: HealthCheckConfig): Checker {
    const { clock, random, onPass } = this.#options;
    const report = (failure: CheckFailure): void => {
      this.checks[failure ? "failed" : "passed"]++;
      this.#update(host, () => host.health.record(failure, config));
      if (failure === undefined && host.health.state === "healthy") onPass(host);
    };
    return new Checker(() => planFor(host, config), clock, random, report);
  }

  #update(host: Host, apply: () => void): void {
    const before = host.health.state;
    apply();
    const { state, error = "" } = host.health;
    if (state === before) return;
    if (state === "unhealthy") this.#options.onChange(host, { type: "host_unhealthy", error });
    else this.#options.onChange(host, before === "unchecked" ? undefined : { type: "host_healthy" });
  }
}

function planFor({ dialing, authority, healthPort }: Host, config: HealthCheckConfig): CheckPlan {
  const port = healthPort ?? config.port;
  const endpoint = port === undefined ? dialing.endpoint : { ...dialing.endpoint, port, path: undefined };
  return { config, authority, dialing: { ...dialing, endpoint, counts: undefined } };
}
