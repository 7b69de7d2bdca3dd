/** Buckets that replicas share, in Valkey or Redis. */
import { createHash } from "node:crypto";
import { isIP } from "node:net";
import { Redis, type RedisOptions, ReplyError } from "iovalkey";
import type { LimitStoreConfig } from "../../config/schema/rate-limit.ts";
import { type Clock, every, type Timer } from "../../core/clock.ts";
import type { Events } from "../../core/events.ts";
import { type Level, levelAt, type Rate, ROUNDING } from "./buckets.ts";

const PROBE_MS = 1000;
/** Two keys in different slots, so that a cluster shows itself here and not to a request. */
const PROBE: readonly Claim[] = ["probe", "second probe"].map((bucket) => ({
  bucket,
  rate: { intervalMs: 1, burst: 1000 },
  enforced: false,
}));
/** A cluster runs a script only on keys of one slot. It picks the slot by what stands in braces. */
const HASH_TAG = "{limits}";

/**
 * The same bucket as the local one, on the store's clock: a key holds the moment at which it will
 * be full, and expires then. Tokens are taken only if every enforced bucket has one.
 * Each key has three arguments: interval, burst, enforced. Returns each bucket's debt before the take.
 */
const TAKE = `
local time = redis.call('TIME')
local now = (time[1] - 1700000000) * 1000 + time[2] / 1000
local debts, has, admitted = {}, {}, true
for i, key in ipairs(KEYS) do
  debts[i] = math.max(0, (tonumber(redis.call('GET', key)) or now) - now)
  has[i] = ARGV[3 * i - 1] - debts[i] / ARGV[3 * i - 2] + math.min(${ROUNDING.tokens}, ${ROUNDING.ms} / ARGV[3 * i - 2]) >= 1
  admitted = admitted and (has[i] or ARGV[3 * i] == '0')
end
for i, key in ipairs(KEYS) do
  local debt = debts[i] + ARGV[3 * i - 2]
  if admitted and has[i] then
    redis.call('SET', key, string.format('%.6f', now + debt), 'PX', string.format('%d', math.ceil(debt) + 1))
  end
  debts[i] = string.format('%.6f', debts[i])
end
return debts`;

export interface Claim {
  /** Names the bucket. It may hold a client's key, so only its hash leaves the process. */
  readonly bucket: string;
  readonly rate: Rate;
  readonly enforced: boolean;
}

/** After one slow or failed answer the store counts as down, and no request waits for it until a probe succeeds. */
export class LimitStore {
  readonly config: LimitStoreConfig;
  /** Undefined until it is first known. */
  up: boolean | undefined;
  readonly #clock: Clock;
  readonly #events: Events;
  readonly #client: Redis & { take(keys: number, ...words: (string | number)[]): Promise<string[]> };
  readonly #prober: Timer;
  /** The code of the error reply that was last reported, such as `READONLY`. */
  #refusal: string | undefined;
  #prefix = "";
  #mustReconnect = false;
  #probing = false;
  #closed = false;

  constructor(config: LimitStoreConfig, clock: Clock, events: Events) {
    this.config = config;
    this.#clock = clock;
    this.#events = events;
    const client = new Redis(config.url, {
      ...tlsFor(new URL(config.url)),
      enableOfflineQueue: false,
      autoResendUnfulfilledCommands: false,
      maxRetriesPerRequest: 0,
      // A silent connection is dropped, and with it the commands that wait on it.
      socketTimeout: Math.max(5000, config.timeout),
      connectTimeout: 5000,
      retryStrategy: (tries) => Math.min(tries * 100, PROBE_MS),
    });
    client.defineCommand("take", { lua: TAKE });
    client.on("error", (error: NodeJS.ErrnoException) => this.#fail(error));
    client.on("close", () => {
      this.#mustReconnect = false;
      this.#fail(new Error("connection closed"));
    });
    client.on("ready", () => void this.#probe());
    this.#client = client as typeof client & { take: never };
    this.#prober = every(clock, PROBE_MS, () => this.#retry());
  }

  /** The levels that the claims found, or undefined if the store did not say in time. */
  async take(claims: readonly Claim[]): Promise<Level[] | undefined> {
    try {
      return await this.#ask(claims);
    } catch (error) {
      this.#fail(error as Error);
      return undefined;
    }
  }

  close(): void {
    this.#closed = true;
    this.#prober.cancel();
    this.#client.disconnect();
  }

  async #ask(claims: readonly Claim[]): Promise<Level[]> {
    let timer: Timer | undefined;
    const late = new Promise<never>((_, reject) => {
      // After a pause of the event loop, an answer that has already come is read first.
      timer = this.#clock.after(this.config.timeout, () => setImmediate(reject, new Error("timed out")));
    });
    const keys = claims.map(
      ({ bucket }) => this.#prefix + createHash("sha256").update(bucket).digest("base64url").slice(0, 22),
    );
    const settings = claims.flatMap(({ rate, enforced }) => [rate.intervalMs, rate.burst, Number(enforced)]);
    try {
      const debts = await Promise.race([this.#client.take(keys.length, ...keys, ...settings), late]);
      return claims.map(({ rate }, index) => levelAt(Number(debts[index]), rate));
    } finally {
      timer?.cancel();
    }
  }

  /**
   * A server that refuses may have been replaced, as a primary is in a failover, and it keeps its
   * connections open. Only a new connection finds where the address leads now.
   */
  #retry(): void {
    if (this.#mustReconnect) this.#client.disconnect(true);
    else void this.#probe();
  }

  /** A real take, since a store that is read-only or full still answers a ping. */
  async #probe(): Promise<void> {
    if (this.up || this.#probing || this.#client.status !== "ready") return;
    this.#probing = true;
    this.#prefix = this.config.prefix;
    try {
      await this.#ask(PROBE).catch((error: Error) => {
        if (refusalOf(error) !== "CROSSSLOT") throw error;
        this.#prefix += HASH_TAG;
        return this.#ask(PROBE);
      });
      this.#recover();
    } catch (error) {
      this.#fail(error as Error);
    }
    this.#probing = false;
  }

  #recover(): void {
    if (this.#closed) return;
    this.up = true;
    this.#mustReconnect = false;
    this.#refusal = undefined;
    this.#events.emit({ type: "limit_store_up" });
  }

  /** Reports the first failure, and then each new kind of refusal, since that says what to repair. */
  #fail(error: Error): void {
    const refusal = refusalOf(error);
    if (refusal !== undefined) this.#mustReconnect = true;
    const isNews = this.up !== false || (refusal !== undefined && refusal !== this.#refusal);
    if (!isNews || this.#closed) return;
    this.up = false;
    this.#refusal = refusal;
    this.#events.emit({ type: "limit_store_down", error: explain(error) });
  }
}

/** The code that starts an error reply. Undefined if the error did not come from the store. */
function refusalOf(error: Error): string | undefined {
  return error instanceof ReplyError ? error.message.split(" ", 1)[0] : undefined;
}

function explain(error: NodeJS.ErrnoException): string {
  const refusal = refusalOf(error);
  if (refusal !== "MOVED" && refusal !== "ASK") return error.code ?? error.message;
  return `the store is in cluster mode, and weir's keys belong to another node: ${error.message}`;
}

/** Node sends no SNI unless it is told to. SNI holds a name with no final dot, and never an address. */
function tlsFor({ protocol, hostname }: URL): Pick<RedisOptions, "tls"> {
  if (protocol !== "rediss:" && protocol !== "valkeys:") return {};
  const isAddress = hostname.startsWith("[") || isIP(hostname) !== 0;
  return { tls: isAddress ? {} : { servername: hostname.replace(/\.$/, "") } };
}
