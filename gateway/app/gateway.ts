/** A running gateway: its listeners, its admin port, and the state that they share. */
import type { Writable } from "node:stream";
import { setImmediate as nextTurn } from "node:timers/promises";
import { isDeepStrictEqual } from "node:util";
import { Admin } from "../admin/admin.ts";
import type { Control } from "../admin/control.ts";
import type { Config } from "../config/schema/index.ts";
import type { Substitution } from "../config/source/value.ts";
import { systemClock, type Timer } from "../core/clock.ts";
import type { Records } from "../core/records.ts";
import { StartError } from "../server/listen.ts";
import type { Listener } from "../server/listener.ts";
import { Listeners } from "../server/listeners.ts";
import type { Serve } from "../server/stream.ts";
import { observeServer } from "../telemetry/metrics/server.ts";
import { Telemetry } from "../telemetry/telemetry.ts";
import { systemResolver } from "../upstream/discovery.ts";
import { createApp } from "./app.ts";
import type { ConfigFile } from "./config-file.ts";
import { Dispatcher } from "./dispatcher.ts";
import { Drain } from "./drain.ts";
import type { Extension } from "./extension.ts";
import { Reloader, type ReloadResult } from "./reloader.ts";
import { ownRules } from "./rules.ts";
import { type Runtime, Services } from "./services.ts";
import { stageOptions } from "./stage-options.ts";

export interface LaunchOptions extends Partial<Runtime> {
  extension: Extension;
  /** Standard output unless given. */
  logs?: Writable;
  /** Called before anything has happened, to subscribe to the records. */
  observer?: (records: Records) => void;
  /** Where the config was read from. Without it, a reload renews only the files that the config names. */
  file?: ConfigFile;
}

export async function launch(config: Config, options: LaunchOptions): Promise<Gateway> {
  const gateway = new Gateway(config, options);
  await gateway.start();
  return gateway;
}

export class Gateway implements Control {
  readonly services: Services;
  readonly telemetry: Telemetry;
  readonly startedAt: number;
  /** Resolves once it has stopped, whoever asked for that. */
  readonly closed: Promise<void>;
  readonly #extension: Extension;
  readonly #listeners: Listeners;
  readonly #reloader: Reloader;
  readonly #drain: Drain;
  readonly #dispatcher: Dispatcher;
  #admin: Admin | undefined;
  #started = false;
  #healthy = true;
  #listenersDrained: Timer | undefined;

  constructor(config: Config, options: LaunchOptions) {
    const { clock = systemClock, random = Math.random, resolve = systemResolver } = options;
    this.#extension = options.extension;
    this.startedAt = clock.wall();
    this.services = new Services({ clock, random, resolve });
    this.#dispatcher = new Dispatcher(this.services.shedder);
    this.telemetry = new Telemetry(config, this.services, options.extension.customLogs, options.logs);
    const { records } = this.services;
    options.observer?.(records);
    this.#listeners = new Listeners(
      clock,
      () => this.services.shedder.onAccept(),
      observeServer(this.telemetry.metrics, records.events, () => this.listeners),
    );
    this.#reloader = new Reloader(
      config,
      options.file,
      (next, old, done) => this.#switchTo(next, old, done),
      clock,
      records.events,
    );
    this.#drain = new Drain(this.#listeners, this.services);
    this.closed = this.#drain.finished.then((cutOff) => this.#release(cutOff));
  }

  get config(): Config {
    return this.#reloader.version.config;
  }

  get substitutions(): readonly Substitution[] {
    return this.#reloader.version.origin?.substitutions ?? [];
  }

  get lastReload(): Reloader["last"] {
    return this.#reloader.last;
  }

  get listeners(): readonly Listener[] {
    return this.#listeners.current;
  }

  /** The first listener. */
  get url(): string {
    return this.listeners[0]?.url ?? "";
  }

  get adminUrl(): string | undefined {
    return this.#admin?.url;
  }

  get ready(): boolean {
    return this.#started && this.#healthy && !this.#drain.begun;
  }

  /** If it rejects, nothing is left open. */
  async start(): Promise<void> {
    try {
      if (this.config.admin !== null) this.#admin = new Admin(this, this.#extension.adminRoutes(this));
      await this.#reloader.start();
    } catch (error) {
      await this.close(0);
      throw error;
    }
    this.#started = true;
    const listeners = this.listeners.map(({ url }) => url);
    this.services.records.events.emit({ type: "listening", listeners, admin: this.#admin?.link });
  }

  reload(): Promise<ReloadResult> {
    return this.#reloader.reload();
  }

  /** A reload to a config that is given. Throws if it is refused. */
  async apply(config: Config): Promise<void> {
    const { error } = await this.#reloader.apply(config);
    if (error !== undefined) throw new Error(error);
  }

  /** An unhealthy gateway fails readiness and ends keep-alive, but serves whoever still comes. */
  setHealthy(healthy: boolean): void {
    this.#healthy = healthy;
    this.#listeners.draining = !healthy || this.#drain.begun || this.#listenersDrained !== undefined;
  }

  /** Closes the ports, at once or after `drain.delay`, and leaves the rest running. */
  drainListeners(graceful = false): void {
    const stop = (): void => void this.#listeners.stop();
    this.#listeners.draining = true;
    if (!this.#drain.begun)
      this.#listenersDrained ??= this.services.clock.after(this.config.drain.delay, stop);
    if (!graceful) stop();
  }

  quit(): void {
    // Whoever asked through the admin port gets the reply first.
    setImmediate(() => void this.close());
  }

  /** Drains as the config says; or, given `deadlineMs`, with no delay and for at most that long. */
  close(deadlineMs?: number): Promise<void> {
    const { delay, timeout } =
      deadlineMs === undefined ? this.config.drain : { delay: 0, timeout: deadlineMs };
    const { events, inFlight } = this.services.records;
    if (this.#started && !this.#drain.begun)
      events.emit({ type: "draining", in_flight: inFlight.size, deadline_ms: delay + timeout });
    this.#reloader.close();
    this.#listenersDrained?.cancel();
    this.#drain.begin(delay, timeout);
    return this.closed;
  }

  /** All that may fail comes first; then every part switches in one turn of the event loop. */
  async #switchTo(config: Config, old: Config | undefined, done: () => void): Promise<void> {
    if (old !== undefined && !isDeepStrictEqual(old.admin, config.admin))
      throw new StartError(["admin"], "the admin address can change only with a restart");
    const compile = await this.#prepare(config);
    const ports = await this.#listeners.prepare(config);
    let compiling = false;
    try {
      if (old === undefined && config.admin !== null) await this.#admin?.open(config.admin);
      if (this.#drain.begun) throw new StartError([], "the gateway is shutting down");
      compiling = true;
      ports.commit(compile());
    } catch (error) {
      // Routes compile against the services as switched, so a fault in that has to switch them back.
      if (compiling && old !== undefined) this.#listeners.reroute((await this.#prepare(old))());
      await ports.abandon();
      throw error;
    }
    done();
  }

  async #prepare(config: Config): Promise<() => Serve> {
    const { services, telemetry } = this;
    const rules = await this.#extension.rules(config, ownRules(config), services.clock);
    const routes = await this.#dispatcher.prepare(config.routes, rules.literalPaths);
    const commits = [await telemetry.prepare(config), await services.prepare(config)];
    return () => {
      for (const commit of commits) commit();
      const stages = stageOptions(services, rules, this.#extension.compileFormat);
      this.#dispatcher.commit(routes, stages);
      return createApp(config, services, stages, this.#dispatcher, telemetry.tracing.tracer);
    };
  }

  async #release(cutOff: number): Promise<void> {
    // The last connection's exchange is published a moment after it has closed.
    await nextTurn();
    if (this.#started) this.services.records.events.emit({ type: "stopped", cut_off: cutOff });
    this.#admin?.close();
    this.services.close();
    await this.telemetry.close();
  }
}
