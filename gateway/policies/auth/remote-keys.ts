import type { Cancellation } from "../../core/cancellation.ts";
import { type Clock, type Timer, timeLimit } from "../../core/clock.ts";
import type { Events } from "../../core/events.ts";
import { KeySet, type KeySource } from "./key-set.ts";

/** So long may a key that its issuer has withdrawn still be believed. */
export const REFRESH_MS = 300_000;
export const RETRY_MS = 30_000;
/** The least time between fetches. Strangers choose key ids, and must not choose the issuer's load. */
export const COOLDOWN_MS = 5000;
export const FETCH_MS = 5000;
/** Further requests are judged at once, by the keys at hand. */
const MAX_WAITERS = 1000;

/** Gets the text of a key set. What it throws is logged. */
export type Download = (signal: AbortSignal) => Promise<string>;

export interface RemoteKeysOptions {
  readonly clock: Clock;
  readonly events: Events;
}

export interface FetchRules {
  parse(text: string): KeySet;
  readonly fetchMs: number;
  readonly cooldownMs: number;
  /** It fetches only when `refresh` is called. */
  readonly onDemand: boolean;
}

const AHEAD_OF_NEED: FetchRules = {
  parse: (text) => new KeySet(text),
  fetchMs: FETCH_MS,
  cooldownMs: COOLDOWN_MS,
  onDemand: false,
};

/** The keys that an issuer publishes. There is one fetch at a time, and only a good set replaces the last. */
export class RemoteKeys implements KeySource {
  keys: KeySet | undefined;
  fetchedAt: number | undefined;
  /** Whether the latest fetch failed. */
  failing = false;
  readonly #issuer: string;
  readonly #download: Download;
  readonly #options: RemoteKeysOptions;
  readonly #rules: FetchRules;
  readonly #waiters = new Set<() => void>();
  #fetching: AbortController | undefined;
  #coolsAt = -Infinity;
  #next: Timer | undefined;
  #retired = false;

  /** `issuer` is what events call it. */
  constructor(issuer: string, download: Download, options: RemoteKeysOptions, rules = AHEAD_OF_NEED) {
    this.#rules = rules;
    this.#issuer = issuer;
    this.#download = download;
    this.#options = options;
  }

  /** Fetches now, and from then on by itself. */
  start(): void {
    void this.#fetch();
  }

  refresh(cancellation: Cancellation): Promise<void> {
    if (this.#options.clock.now() >= this.#coolsAt) void this.#fetch();
    if (this.#fetching === undefined || this.#waiters.size >= MAX_WAITERS) return Promise.resolve();
    return new Promise((resolve) => {
      this.#waiters.add(resolve);
      cancellation.onCancel(() => {
        this.#waiters.delete(resolve);
        resolve();
      });
    });
  }

  /** The config no longer has it. Requests that began on the old config are still served. */
  retire(): void {
    this.#retired = true;
    this.#next?.cancel();
  }

  close(): void {
    this.retire();
    this.#fetching?.abort("the gateway is stopping");
  }

  async #fetch(): Promise<void> {
    if (this.#fetching !== undefined) return;
    const { clock } = this.#options;
    const { parse, fetchMs, cooldownMs, onDemand } = this.#rules;
    const fetching = new AbortController();
    const limit = timeLimit(clock, fetchMs, () => fetching.abort(`no reply within ${fetchMs} ms`));
    this.#fetching = fetching;
    this.#next?.cancel();
    try {
      this.#accept(parse(await this.#download(fetching.signal)));
    } catch (error) {
      const { code, message } = error as NodeJS.ErrnoException;
      this.#fail(fetching.signal.reason ?? code ?? message);
    }
    limit.cancel();
    this.#fetching = undefined;
    this.#coolsAt = clock.now() + cooldownMs;
    if (!this.#retired && !onDemand)
      this.#next = clock.after(this.failing ? RETRY_MS : REFRESH_MS, () => this.start(), true);
    for (const resolve of this.#waiters) resolve();
    this.#waiters.clear();
  }

  #accept(keys: KeySet): void {
    const { clock, events } = this.#options;
    const isNews = this.failing || JSON.stringify(keys.members) !== JSON.stringify(this.keys?.members);
    this.keys = keys;
    this.fetchedAt = clock.now();
    this.failing = false;
    if (isNews) events.emit({ type: "jwks_fetched", issuer: this.#issuer, keys: keys.members.length });
  }

  #fail(error: string): void {
    this.failing = true;
    const keys = this.keys?.members.length ?? 0;
    if (!this.#retired) this.#options.events.emit({ type: "jwks_failed", issuer: this.#issuer, error, keys });
  }
}
