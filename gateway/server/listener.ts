/** One port, or Unix socket, that clients connect to. It outlives every reload that keeps its address. */
import { createServer, type Server, type Socket } from "node:net";
import { isDeepStrictEqual } from "node:util";
import type { KeyPath } from "../config/problems.ts";
import type { Address } from "../config/schema/addresses.ts";
import type { ClientLimits, ListenerConfig } from "../config/schema/server.ts";
import { type Clock, every, type Timer } from "../core/clock.ts";
import { ClientConnection, LINGER_MS, type ListenerView, QUIET_MS, type Refusal } from "./connection.ts";
import { listen, StartError, urlOf } from "./listen.ts";
import { Protocols } from "./protocols.ts";
import { SocketFile } from "./socket-file.ts";
import type { Serve } from "./stream.ts";
import { TlsTerminator } from "./tls/terminator.ts";

/** Sweeps in the shortest time limit. A limit acts at most two sweeps late. */
const SWEEPS = 8;
const MIN_SWEEP_MS = 10;

/** What a gateway's listeners share. */
export interface ListenerGroup {
  readonly clock: Clock;
  /** While set, replies tell kept-alive clients to leave. */
  readonly draining: boolean;
  readonly full: boolean;
  accepted(): void;
  refused(listener: string, reason: Refusal): void;
  /** A listener that has stopped has lost its last connection. */
  emptied(listener: Listener): void;
}

export interface ListenerSettings {
  readonly config: ListenerConfig;
  readonly limits: ClientLimits;
  readonly protocols: Protocols;
}

/** Does what may fail. TLS that has not changed is kept, and with it the sessions that clients resume. */
export function settingsFor(
  config: ListenerConfig,
  shared: ClientLimits,
  old?: ListenerSettings,
): ListenerSettings {
  const limits = { ...shared, ...config.limits } as ClientLimits;
  const tls = isDeepStrictEqual(config.tls, old?.config.tls)
    ? old?.protocols.tls
    : config.tls && new TlsTerminator(config.tls);
  return { config, limits, protocols: new Protocols(config, limits, tls) };
}

export class Listener implements ListenerView {
  readonly clock: Clock;
  settings: ListenerSettings;
  serve: Serve = unconfigured;
  accepted = 0;
  /** For want of room. */
  refused = 0;
  readonly #group: ListenerGroup;
  readonly #server: Server;
  readonly #clients = new Set<ClientConnection>();
  #bound: Address;
  #file: SocketFile | undefined;
  #sweep: Timer | undefined;
  #stopped = false;

  constructor(settings: ListenerSettings, group: ListenerGroup) {
    this.clock = group.clock;
    this.settings = settings;
    this.#group = group;
    this.#bound = settings.config.address;
    this.#server = createServer({ noDelay: true, highWaterMark: 64 * 1024 }, (tcp) => this.#accept(tcp));
    // Such as having no file descriptor left to accept with.
    this.#server.on("error", () => this.#server.listening && this.count("system"));
  }

  get name(): string {
    return this.settings.config.name;
  }

  get limits(): ClientLimits {
    return this.settings.limits;
  }

  get url(): string {
    return urlOf(this.#scheme, this.#bound);
  }

  get port(): number {
    return this.#bound.port;
  }

  get path(): string | undefined {
    return this.#bound.path;
  }

  get connections(): number {
    return this.#clients.size;
  }

  get draining(): boolean {
    return this.#group.draining;
  }

  get #scheme(): "http" | "https" {
    return this.settings.config.tls === undefined ? "http" : "https";
  }

  count(refusal: Refusal): void {
    this.#group.refused(this.name, refusal);
  }

  /** `key` is where the config names the address. */
  async bind(key: KeyPath): Promise<void> {
    if (this.#stopped) return;
    this.#bound = await listen(this.#server, this.#bound, key);
    if (this.path !== undefined) this.#file = new SocketFile(this.path);
    this.permit(this.settings, key);
  }

  /** Gives a Unix socket the permissions that these settings ask for. */
  permit({ config }: ListenerSettings, key: KeyPath): void {
    try {
      this.#file?.permit(config.socket_mode);
    } catch (error) {
      throw new StartError(key, `${this.url} cannot be given its socket_mode: ${(error as Error).message}`);
    }
  }

  /** Frees the port, and leaves the connections alone. */
  unbind(): void {
    this.#file?.release();
    this.#file = undefined;
    if (this.#server.listening) this.#server.close();
  }

  configure(settings: ListenerSettings, serve: Serve): void {
    const [before, after] = [this.settings.config.tls, settings.config.tls];
    const period = this.#sweepMs;
    this.settings = settings;
    this.serve = serve;
    // Clients that got in on terms which no longer hold must come in again.
    if ((before === undefined) !== (after === undefined) || before?.client_ca !== after?.client_ca)
      for (const client of this.#clients) client.dismiss();
    if (period !== this.#sweepMs) this.#scheduleSweep();
  }

  /** Takes no new connections, and closes each open one once it has no request. */
  stop(): void {
    if (this.#stopped) return;
    this.#stopped = true;
    this.unbind();
    for (const client of this.#clients) client.dismiss();
    this.#inspect();
    this.#onFewerClients();
    this.#scheduleSweep();
  }

  destroy(): void {
    this.stop();
    for (const client of this.#clients) client.destroy();
  }

  #accept(tcp: Socket): void {
    tcp.on("error", destroySocket);
    if (this.serve === unconfigured) {
      tcp.destroy();
      return;
    }
    const client = new ClientConnection(tcp, this.#scheme, this);
    if (this.#group.full || this.#clients.size >= this.limits.max_connections) {
      this.refused++;
      client.refuse("max_connections");
      return;
    }
    this.accepted++;
    this.#group.accepted();
    this.#clients.add(client);
    if (this.#sweep === undefined) this.#scheduleSweep();
    tcp.on("close", () => {
      this.#clients.delete(client);
      this.#onFewerClients();
    });
    this.settings.protocols.accept(tcp, client);
  }

  #onFewerClients(): void {
    if (this.#clients.size > 0) return;
    this.#scheduleSweep();
    if (this.#stopped) this.#group.emptied(this);
  }

  get #sweepMs(): number {
    const { header_timeout, request_timeout, send_timeout, keep_alive } = this.limits;
    const limits = [
      header_timeout,
      request_timeout,
      send_timeout,
      keep_alive,
      this.#stopped ? QUIET_MS : LINGER_MS,
    ];
    return Math.max(MIN_SWEEP_MS, Math.min(...limits.filter((ms) => ms > 0)) / SWEEPS);
  }

  #scheduleSweep(): void {
    this.#sweep?.cancel();
    this.#sweep =
      this.#clients.size === 0 ? undefined : every(this.clock, this.#sweepMs, () => this.#inspect());
  }

  #inspect(): void {
    const now = this.clock.now();
    for (const client of this.#clients) client.inspect(now);
  }
}

/** Stands in between the binding of a new port and the switch to the config that names it. */
function unconfigured(): never {
  throw new Error("the listener has no routes yet");
}

function destroySocket(this: Socket): void {
  this.destroy();
}
