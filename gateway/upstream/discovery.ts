import { lookup } from "node:dns/promises";
import { isIP } from "node:net";
import type { Clock, Timer } from "../clock.ts";
import type { DnsConfig } from "../config/schema/upstream.ts";

export type Resolver = (name: string) => Promise<readonly string[]>;

/** The system's resolver, so the hosts file and search domains apply. */
export const systemResolver: Resolver = async (name) =>
  (await lookup(name, { all: true })).map(({ address }) => address);

export const MAX_ADDRESSES_PER_NAME = 1000;

/** `localhost` is one server that may listen on either family, not two hosts. */
export function needsLookup(name: string): boolean {
  return isIP(name) === 0 && name !== "localhost";
}

export interface WatchOptions {
  readonly clock: Clock;
  readonly resolve: Resolver;
  readonly config: () => DnsConfig;
  /** Called after every look-up, with its error if it failed. */
  readonly onLookup: (error: string | undefined, changed: boolean) => void;
}

/** Keeps one name's addresses current. A failed or empty look-up leaves the last good answer. */
export class NameWatch {
  addresses: readonly string[] = [];
  /** Settles when the first look-up has ended, well or badly. */
  readonly ready: Promise<void>;
  readonly #name: string;
  readonly #options: WatchOptions;
  #timer: Timer | undefined;
  #pending: Promise<readonly string[]> | undefined;
  #stopped = false;

  constructor(name: string, options: WatchOptions) {
    this.#name = name;
    this.#options = options;
    this.ready = this.#refresh();
  }

  stop(): void {
    this.#stopped = true;
    this.#timer?.cancel();
  }

  async #refresh(): Promise<void> {
    const { clock, config, onLookup } = this.#options;
    let error: string | undefined;
    let found: readonly string[] = [];
    try {
      found = select(await this.#lookUp(), config().family);
      if (found.length === 0) error = "no addresses";
    } catch (cause) {
      error = (cause as NodeJS.ErrnoException).code ?? (cause as Error).message;
    }
    if (this.#stopped) return;
    const changed = error === undefined && found.join() !== this.addresses.join();
    if (changed) this.addresses = found;
    this.#timer = clock.after(config().refresh, () => this.#refresh());
    onLookup(error, changed);
  }

  async #lookUp(): Promise<readonly string[]> {
    const { clock, resolve, config } = this.#options;
    // A system look-up cannot be cancelled and holds a thread, so a slow one is joined, not repeated.
    this.#pending ??= resolve(this.#name).finally(() => {
      this.#pending = undefined;
    });
    let timer: Timer | undefined;
    const timedOut = new Promise<never>((_, reject) => {
      timer = clock.after(config().timeout, () => reject(new Error("timed out")));
    });
    try {
      return await Promise.race([this.#pending, timedOut]);
    } finally {
      timer?.cancel();
    }
  }
}

function select(addresses: readonly string[], family: DnsConfig["family"]): string[] {
  const v4 = addresses.filter((address) => isIP(address) === 4);
  const v6 = addresses.filter((address) => isIP(address) === 6);
  const chosen = {
    v4,
    v6,
    all: [...v4, ...v6],
    prefer_v4: v4.length > 0 ? v4 : v6,
    prefer_v6: v6.length > 0 ? v6 : v4,
  }[family];
  return [...new Set(chosen)].sort().slice(0, MAX_ADDRESSES_PER_NAME);
}
