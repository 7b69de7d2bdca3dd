import { lookup } from "node:dns/promises";
import { isIP } from "node:net";
import type { DnsConfig } from "../config/schema/upstream.ts";
import { type Clock, type Timer, timeLimit } from "../core/clock.ts";

export type Resolver = (name: string) => Promise<readonly string[]>;

/** The system's resolver, so the hosts file and search domains apply. */
export const systemResolver: Resolver = async (name) =>
  (await lookup(name, { all: true })).map(({ address }) => address);

const MAX_ADDRESSES_PER_NAME = 1000;

/** `localhost` is one server that may listen on either family, not two hosts. */
export function needsLookup(name: string): boolean {
  return isIP(name) === 0 && name !== "localhost";
}

/** A system look-up cannot be cancelled and holds a thread, so a slow one is joined for this long. */
const JOIN_MS = 60_000;

/** Keeps one name's addresses current. A failed or empty look-up leaves the last good answer. */
export class NameWatch {
  readonly config: DnsConfig;
  addresses: readonly string[];
  /** Why the latest look-up failed, if it did. */
  error: string | undefined;
  readonly #name: string;
  readonly #clock: Clock;
  readonly #resolve: Resolver;
  #timer: Timer | undefined;
  #pending: { answer: Promise<readonly string[]>; since: number } | undefined;
  #stopped = false;

  constructor(
    name: string,
    config: DnsConfig,
    clock: Clock,
    resolve: Resolver,
    known: readonly string[] = [],
  ) {
    this.config = config;
    this.addresses = known;
    this.#name = name;
    this.#clock = clock;
    this.#resolve = resolve;
  }

  /** Looks the name up once, and returns whether its addresses changed. */
  async refresh(): Promise<boolean> {
    let found: readonly string[];
    try {
      found = select(await this.#lookUp(), this.config);
    } catch (cause) {
      this.error = (cause as NodeJS.ErrnoException).code ?? (cause as Error).message;
      return false;
    }
    this.error = found.length === 0 ? "no addresses" : undefined;
    if (found.length === 0 || found.join() === this.addresses.join()) return false;
    this.addresses = found;
    return true;
  }

  /** Refreshes until `stop`, and calls back after each look-up. */
  follow(onLookup: (changed: boolean) => void): void {
    this.#timer = this.#clock.after(this.config.refresh, async () => {
      const changed = await this.refresh();
      if (this.#stopped) return;
      this.follow(onLookup);
      onLookup(changed);
    });
  }

  stop(): void {
    this.#stopped = true;
    this.#timer?.cancel();
  }

  async #lookUp(): Promise<readonly string[]> {
    const now = this.#clock.now();
    if (this.#pending === undefined || now - this.#pending.since >= JOIN_MS) {
      const answer = this.#resolve(this.#name).finally(() => {
        if (this.#pending?.answer === answer) this.#pending = undefined;
      });
      this.#pending = { answer, since: now };
    }
    const timedOut = new Promise<never>((_, reject) => {
      this.#timer = timeLimit(this.#clock, this.config.timeout, () => reject(new Error("timed out")));
    });
    try {
      return await Promise.race([this.#pending.answer, timedOut]);
    } finally {
      this.#timer?.cancel();
    }
  }
}

function select(addresses: readonly string[], { family, logical }: DnsConfig): string[] {
  const v4 = addresses.filter((address) => isIP(address) === 4);
  const v6 = addresses.filter((address) => isIP(address) === 6);
  const chosen = {
    v4,
    v6,
    all: [...v4, ...v6],
    prefer_v4: v4.length > 0 ? v4 : v6,
    prefer_v6: v6.length > 0 ? v6 : v4,
  }[family];
  if (logical) return chosen.slice(0, 1);
  return [...new Set(chosen)].sort().slice(0, MAX_ADDRESSES_PER_NAME);
}
