import type { SlowStartConfig, UpstreamConfig } from "../../config/schema/upstream.ts";
import type { Clock, Random } from "../../core/clock.ts";
import type { Host } from "../host.ts";
import { type Balancer, balancer } from "./balancers.ts";
import { Ring } from "./ring.ts";
import { Ramp } from "./slow-start.ts";

/** Where nearly all hosts are cold, this many may decline a request before the next one has to take it. */
const MAX_OFFERS = 100;

export type HostTest = (host: Host) => boolean;

/** The hosts of one priority, and whose turn it is among them. */
export class Tier {
  hosts: readonly Host[] = [];
  /** Those that get requests: the available ones, or in a panic all or none. */
  serving: readonly Host[] = [];
  panics = false;
  readonly #clock: Clock;
  readonly #random: Random;
  readonly #next: Balancer;
  /** Retries take their own turns, or they would shift whose turn the next request is. */
  readonly #nextForRetry: Balancer;
  #ring: Ring<Host> | undefined;
  #ramp: Ramp | undefined;
  #weights = "";

  constructor(balance: UpstreamConfig["balance"], clock: Clock, random: Random) {
    this.#clock = clock;
    this.#random = random;
    this.#next = balancer(balance, random);
    this.#nextForRetry = balancer(balance, random);
  }

  enlist(hosts: readonly Host[]): void {
    const weights = hosts.map(({ weight }) => weight).join();
    // A large ring is slow to build, and most reloads leave it as it was.
    if (weights !== this.#weights || hosts.some((host, index) => host !== this.hosts[index]))
      this.#ring = undefined;
    this.hosts = hosts;
    this.#weights = weights;
  }

  /** Call it once `serving` is set. A panic is no time to spare a host. */
  warmUp(config: SlowStartConfig | undefined): void {
    const applies = config !== undefined && this.serving.length > 1 && !this.panics;
    this.#ramp = applies ? new Ramp(this.serving, config, this.#random) : undefined;
  }

  /** The host that has this key when all are in. */
  ownerOf(key: number): Host | undefined {
    return this.#find(key, () => true);
  }

  pick(key: number | undefined): Host | undefined {
    if (this.serving.length <= 1) return this.serving[0];
    if (this.#ramp !== undefined) return this.#pickGently(key, this.#ramp);
    return key === undefined ? this.#next(this.serving) : this.#find(key, (host) => this.#serves(host));
  }

  /** Only a few hosts have been tried, so this finds another in a few steps however many there are. */
  pickUntried(key: number | undefined, isUntried: HostTest): Host | undefined {
    const { serving } = this;
    if (!serving.some(isUntried)) return undefined;
    if (key !== undefined) return this.#find(key, (host) => this.#serves(host) && isUntried(host));
    for (let draws = 0; draws < 4; draws++) {
      const host = this.#nextForRetry(serving);
      if (isUntried(host)) return host;
    }
    for (let index = Math.floor(this.#random() * serving.length); ; index++) {
      const host = serving[index % serving.length] as Host;
      if (isUntried(host)) return host;
    }
  }

  #pickGently(key: number | undefined, ramp: Ramp): Host | undefined {
    const now = this.#clock.now();
    if (now >= ramp.endsAt) this.#ramp = undefined;
    const takes = ramp.takes(key, now);
    if (key !== undefined) return this.#find(key, (host) => this.#serves(host) && takes(host));
    for (let offers = 1; ; offers++) {
      const host = this.#next(this.serving);
      if (takes(host) || offers === MAX_OFFERS) return host;
    }
  }

  #serves(host: Host): boolean {
    return this.panics ? host.health.state !== "unchecked" : host.available;
  }

  /** The ring holds hosts that are out as well, so an ejection does not rebuild it. */
  #find(key: number, accepts: HostTest): Host | undefined {
    this.#ring ??= new Ring(this.hosts);
    return this.#ring.find(key, accepts);
  }
}
