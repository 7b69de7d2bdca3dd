import type { OAuth2Config } from "../../config/schema/credentials.ts";
import type { Cancellation } from "../../core/cancellation.ts";
import { type Clock, type Random, type Timer, timeLimit } from "../../core/clock.ts";
import type { Change, Events } from "../../core/events.ts";
import { type Grant, requestGrant } from "./oauth2.ts";

/** Shares of a token's lifetime. The last of it goes unused, since a request takes time to arrive. */
const RENEW_AT = 0.75;
const RETIRE_AT = 0.95;
const MIN_LIFETIME_MS = 1000;
const MAX_LIFETIME_MS = 86_400_000;
const BACKOFF_MS = { base: 1000, max: 30_000 };
/** When this many tokens in a row are rejected this young, a newer one is not the cure. */
const FUTILE = { streak: 3, ageMs: 10_000 };

type Purpose = Extract<Change, { type: "token_fetched" }>["reason"];

export interface Token {
  readonly header: string;
  readonly fetchedAt: number;
  readonly renewAt: number;
  readonly retireAt: number;
}

export interface TokenSourceOptions {
  readonly clock: Clock;
  readonly random: Random;
  readonly events: Events;
}

/** One upstream's token. However many requests need one, there is at most one fetch at a time. */
export class TokenSource {
  readonly config: OAuth2Config;
  readonly #upstream: string;
  readonly #options: TokenSourceOptions;
  readonly #waiters = new Set<(token: Token | undefined) => void>();
  #token: Token | undefined;
  #rejected: Token | undefined;
  #purpose: Purpose = "first";
  #fetching: AbortController | undefined;
  #renewal: Timer | undefined;
  #used = false;
  #retired = false;
  #failures = 0;
  #retryAt = 0;
  #youngRejections = 0;

  constructor(upstream: string, config: OAuth2Config, options: TokenSourceOptions) {
    this.#upstream = upstream;
    this.config = config;
    this.#options = options;
  }

  get waiting(): number {
    return this.#waiters.size;
  }

  /** How long until the endpoint is asked again after a failure. */
  get backoffMs(): number {
    return Math.max(0, this.#retryAt - this.#options.clock.now());
  }

  /** The token, if there is a good one. An old one still serves while its successor is fetched. */
  current(): Token | undefined {
    const token = this.#token;
    const now = this.#options.clock.now();
    if (token === undefined || now >= token.retireAt) return undefined;
    this.#used = true;
    if (now >= token.renewAt) this.#fetch();
    return token;
  }

  /** Waits for a new token. Undefined if none can be had, or the wait is cancelled. */
  next(cancellation: Cancellation): Promise<Token | undefined> {
    this.#fetch();
    if (this.#fetching === undefined) return Promise.resolve(undefined);
    return new Promise((resolve) => {
      this.#waiters.add(resolve);
      cancellation.onCancel(() => {
        this.#waiters.delete(resolve);
        resolve(undefined);
      });
    });
  }

  /** The upstream refused `token`. Returns whether another is worth trying. */
  reject(token: Token): boolean {
    if (token !== this.#token) return true;
    const young = this.#options.clock.now() - token.fetchedAt < FUTILE.ageMs;
    if (young && this.#youngRejections >= FUTILE.streak) return false;
    this.#youngRejections = young ? this.#youngRejections + 1 : 0;
    this.#token = undefined;
    this.#rejected = token;
    this.#purpose = "rejected";
    return true;
  }

  /** A 401 may be about one path and not the token, so while no new one can be had the old one is worth a try. */
  lastResort(): Token | undefined {
    const token = this.#rejected;
    return token !== undefined && this.#options.clock.now() < token.retireAt ? token : undefined;
  }

  /** The config no longer has it. Requests that began on the old config are still served. */
  retire(): void {
    this.#retired = true;
    this.#renewal?.cancel();
  }

  close(): void {
    this.retire();
    this.#fetching?.abort("the gateway is stopping");
  }

  #fetch(): void {
    if (this.#fetching !== undefined || this.backoffMs > 0) return;
    const { timeout } = this.config;
    const fetching = new AbortController();
    const timer = timeLimit(this.#options.clock, timeout, () =>
      fetching.abort(`no reply within ${timeout} ms`),
    );
    this.#fetching = fetching;
    void requestGrant(this.config, fetching.signal)
      .then(
        (grant) => this.#accept(grant),
        (error: NodeJS.ErrnoException) => this.#fail(fetching.signal.reason ?? error.code ?? error.message),
      )
      .then((token) => {
        timer.cancel();
        this.#fetching = undefined;
        for (const resolve of this.#waiters) resolve(token);
        this.#waiters.clear();
      });
  }

  #accept({ accessToken, lifetimeMs = MAX_LIFETIME_MS }: Grant): Token {
    const { clock, events } = this.#options;
    const now = clock.now();
    const lifetime = Math.min(Math.max(lifetimeMs, MIN_LIFETIME_MS), MAX_LIFETIME_MS);
    this.#token = {
      header: `Bearer ${accessToken}`,
      fetchedAt: now,
      renewAt: now + lifetime * RENEW_AT,
      retireAt: now + lifetime * RETIRE_AT,
    };
    this.#rejected = undefined;
    this.#failures = 0;
    this.#used = this.#waiters.size > 0;
    this.#renewal?.cancel();
    // An upstream that nobody calls stops costing tokens.
    if (!this.#retired) this.#renewal = clock.after(lifetime * RENEW_AT, () => this.#used && this.#fetch());
    events.emit({ type: "token_fetched", upstream: this.#upstream, reason: this.#purpose });
    this.#purpose = "expiring";
    return this.#token;
  }

  #fail(error: string): undefined {
    const { clock, random, events } = this.#options;
    // One failure may be a blip, so the very next request tries again.
    const window =
      this.#failures === 0 ? 0 : Math.min(BACKOFF_MS.base * 2 ** (this.#failures - 1), BACKOFF_MS.max);
    const waitMs = Math.round(window * (1 - random() / 2));
    this.#failures++;
    this.#retryAt = clock.now() + waitMs;
    if (!this.#retired)
      events.emit({ type: "token_failed", upstream: this.#upstream, error, retry_in_ms: waitMs });
  }
}
