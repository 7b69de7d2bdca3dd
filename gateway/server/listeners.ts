/** A gateway's listeners, from one config to the next. */

import type { KeyPath } from "../config/problems.ts";
import { formatAddress } from "../config/schema/addresses.ts";
import type { Config } from "../config/schema/index.ts";
import type { ListenerConfig } from "../config/schema/server.ts";
import type { Clock } from "../core/clock.ts";
import { Listener, type ListenerGroup, settingsFor } from "./listener.ts";
import type { Serve } from "./stream.ts";

export interface ListenerChange {
  commit(serve: Serve): void;
  /** Puts every port back as it was. */
  abandon(): Promise<void>;
}

export class Listeners implements ListenerGroup {
  readonly clock: Clock;
  readonly accepted: ListenerGroup["accepted"];
  readonly refused: ListenerGroup["refused"];
  /** In the config's order. */
  current: readonly Listener[] = [];
  draining = false;
  /** Those that may have connections, which includes some that the config no longer has. */
  readonly #open = new Set<Listener>();
  #maxConnections = 0;
  #onEmpty: (() => void)[] = [];

  constructor(clock: Clock, accepted: ListenerGroup["accepted"], refused: ListenerGroup["refused"]) {
    this.clock = clock;
    this.accepted = accepted;
    this.refused = refused;
  }

  get full(): boolean {
    let connections = 0;
    for (const listener of this.#open) connections += listener.connections;
    return connections >= this.#maxConnections;
  }

  emptied(listener: Listener): void {
    this.#open.delete(listener);
    if (this.#open.size === 0) for (const resolve of this.#onEmpty.splice(0)) resolve();
  }

  /** Binds the new ports, or throws with none of them bound. */
  async prepare({ listeners: configs, limits }: Config): Promise<ListenerChange> {
    const unused = new Set(this.current);
    const plan = configs.map((config, index) => {
      const kept = [...unused].find(({ settings }) => isSamePort(settings.config, config));
      const settings = settingsFor(config, limits, kept?.settings);
      if (kept !== undefined) unused.delete(kept);
      const key: KeyPath = ["listeners", index];
      return { listener: kept ?? new Listener(settings, this), isNew: kept === undefined, settings, key };
    });
    const added = plan.filter(({ isNew }) => isNew);
    // A port cannot be bound on two overlapping addresses, so one that moves is let go first.
    const moved = [...unused].filter(
      ({ port }) => port !== 0 && added.some(({ listener }) => listener.port === port),
    );

    const abandon = async (): Promise<void> => {
      for (const { listener } of added) listener.unbind();
      for (const listener of moved) await listener.bind(["listeners"]);
      for (const { listener, key } of plan) listener.permit(listener.settings, key);
    };
    try {
      for (const listener of moved) listener.unbind();
      for (const { listener, key } of added) await listener.bind(key);
      for (const { listener, settings, key } of plan) listener.permit(settings, key);
    } catch (error) {
      await abandon();
      throw error;
    }
    return {
      abandon,
      commit: (serve) => {
        this.#maxConnections = limits.max_connections;
        this.current = plan.map(({ listener }) => listener);
        for (const { listener } of added) this.#open.add(listener);
        for (const { listener, settings } of plan) listener.configure(settings, serve);
        for (const listener of unused) listener.stop();
      },
    };
  }

  reroute(serve: Serve): void {
    for (const listener of this.current) listener.serve = serve;
  }

  /** Resolves when the last connection has closed. */
  stop(): Promise<void> {
    for (const listener of this.#open) listener.stop();
    return this.#open.size === 0 ? Promise.resolve() : new Promise((resolve) => this.#onEmpty.push(resolve));
  }

  destroy(): void {
    for (const listener of this.#open) listener.destroy();
  }
}

/** Port 0 is any port, so there the name tells listeners apart. */
function isSamePort(a: ListenerConfig, b: ListenerConfig): boolean {
  if (formatAddress(a.address) !== formatAddress(b.address)) return false;
  return a.address.port !== 0 || a.address.path !== undefined || a.name === b.name;
}
