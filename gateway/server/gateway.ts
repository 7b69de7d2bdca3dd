/** A running gateway: its listeners, its admin port, and the state that they share. */
import type { Writable } from "node:stream";
import { setImmediate } from "node:timers/promises";
import { Admin } from "../admin/admin.ts";
import type { Control } from "../admin/control.ts";
import { systemClock } from "../clock.ts";
import type { Config } from "../config/schema/index.ts";
import type { Entrance, Wire } from "../proxy/client/wire.ts";
import { Dispatcher } from "../proxy/dispatcher.ts";
import { Services, type Surroundings } from "../proxy/services.ts";
import type { Records } from "../telemetry/records.ts";
import { Telemetry } from "../telemetry/telemetry.ts";
import { systemResolver } from "../upstream/discovery.ts";
import { Listener } from "./listener.ts";

const DRAIN_MS = 25_000;

export interface LaunchOptions extends Partial<Surroundings> {
  /** Standard output unless given. */
  logs?: Writable;
  /** Called before anything has happened, to subscribe to the records. */
  observer?: (records: Records) => void;
}

export async function launch(config: Config, options: LaunchOptions = {}): Promise<Gateway> {
  const gateway = new Gateway(config, options);
  try {
    await gateway.start();
  } catch (error) {
    await gateway.close(0);
    throw error;
  }
  return gateway;
}

export class Gateway implements Control {
  readonly services: Services;
  readonly telemetry: Telemetry;
  config: Config;
  listeners: Listener[] = [];
  ready = false;
  #admin: Admin | undefined;
  #dispatcher: Dispatcher | undefined;
  #closing: Promise<void> | undefined;

  constructor(
    config: Config,
    { clock = systemClock, random = Math.random, resolve = systemResolver, logs, observer }: LaunchOptions,
  ) {
    this.config = config;
    this.services = new Services({ clock, random, resolve });
    this.telemetry = new Telemetry(config, this.services, logs);
    observer?.(this.services.records);
    const connections = this.telemetry.metrics.gauge("client_connections", "Open connections from clients.", [
      "listener",
    ]);
    this.telemetry.metrics.collect(() => {
      for (const { name, sockets } of this.listeners) connections.of(name).value = sockets.size;
    });
  }

  /** The first listener. */
  get url(): string {
    return this.listeners[0]?.url ?? "";
  }

  get adminUrl(): string | undefined {
    return this.#admin?.url;
  }

  async start(): Promise<void> {
    const { config, services } = this;
    await this.#apply(config);
    const serve = (wire: Wire, entrance: Entrance): void =>
      void this.#dispatcher
        ?.serve(wire, entrance)
        .catch((error: unknown) => services.records.events.fault(error));
    this.listeners = config.listeners.map((listener) => new Listener(listener, services.clock, serve));
    for (const [index, listener] of this.listeners.entries()) {
      await listener.open(config.listeners.length === 1 ? ["listen"] : ["listeners", index]);
    }
    if (config.admin !== null) {
      this.#admin = new Admin(this);
      await this.#admin.open(config.admin);
    }
    this.ready = true;
    services.records.events.emit({
      type: "listening",
      listeners: this.listeners.map(({ url }) => url),
      admin: this.#admin?.link,
    });
  }

  /** Lets running requests finish, for up to `deadlineMs`. */
  close(deadlineMs = DRAIN_MS): Promise<void> {
    this.#closing ??= this.#close(deadlineMs);
    return this.#closing;
  }

  async #apply(config: Config): Promise<void> {
    const commits = [await this.telemetry.prepare(config), await this.services.prepare(config)];
    for (const commit of commits) commit();
    this.config = config;
    this.#dispatcher = new Dispatcher(config, this.services, this.telemetry.tracing.sampler);
  }

  async #close(deadlineMs: number): Promise<void> {
    const { clock, records } = this.services;
    this.ready = false;
    for (const listener of this.listeners) listener.drain();
    if (deadlineMs > 0 && records.inFlight.size > 0) {
      await new Promise<void>((resolve) => {
        const timer = clock.after(deadlineMs, resolve);
        records.exchanges.subscribe(() => {
          if (records.inFlight.size > 0) return;
          timer.cancel();
          resolve();
        });
      });
    }
    for (const { cancellation } of records.inFlight) cancellation.cancel("shutting_down");
    await setImmediate();
    for (const listener of this.listeners) listener.close();
    await setImmediate();
    this.#admin?.close();
    this.services.close();
    await this.telemetry.close();
  }
}
