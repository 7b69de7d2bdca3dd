/** Brings configs and the files that they name into force, one at a time, and keeps watch on those files. */
import { isDeepStrictEqual } from "node:util";
import { diffConfigs } from "../config/diff.ts";
import { namedFiles, readFiles } from "../config/files.ts";
import { namedModules, pinModules, withModulesOf } from "../config/modules.ts";
import { ConfigError } from "../config/problems.ts";
import type { Config } from "../config/schema/index.ts";
import type { Clock } from "../core/clock.ts";
import type { Events, KeyChange } from "../core/events.ts";
import { StartError } from "../server/listen.ts";
import { type ConfigFile, type ConfigVersion, placed } from "./config-file.ts";
import { stampOf, Watcher } from "./watch.ts";

export interface ReloadResult {
  readonly applied: boolean;
  readonly error?: string;
}

/** Switches to a config that holds its files' text, and calls `done` in the same step; or throws, having changed nothing. */
type Switch = (config: Config, old: Config | undefined, done: () => void) => Promise<void>;

export class Reloader {
  /** What is in force, as it was written. */
  version: ConfigVersion;
  last: { readonly time: number; readonly error?: string } | undefined;
  readonly #file: ConfigFile | undefined;
  readonly #folder: string;
  readonly #switchTo: Switch;
  readonly #clock: Clock;
  readonly #events: Events;
  readonly #watcher: Watcher;
  /** The version in force, with its files' text. */
  #inForce: Config | undefined;
  #queue: Promise<unknown> = Promise.resolve();
  #waiting: Promise<ReloadResult> | undefined;
  #closed = false;

  constructor(config: Config, file: ConfigFile | undefined, switchTo: Switch, clock: Clock, events: Events) {
    this.version = { config, origin: file?.origin };
    this.#file = file;
    this.#folder = file?.folder ?? process.cwd();
    this.#switchTo = switchTo;
    this.#clock = clock;
    this.#events = events;
    this.#watcher = new Watcher(clock, () => this.reload());
  }

  async start(): Promise<void> {
    await this.#inTurn(() => this.#bringIn(this.version));
  }

  /** Never rejects. Callers who come while one reload runs share the next, which reads the file after they asked. */
  reload(): Promise<ReloadResult> {
    this.#waiting ??= this.#inTurn(() => {
      this.#waiting = undefined;
      return this.#attempt(async () => (await this.#file?.read()) ?? this.version);
    });
    return this.#waiting;
  }

  apply(config: Config): Promise<ReloadResult> {
    return this.#inTurn(() => this.#attempt(async () => ({ config })));
  }

  close(): void {
    this.#closed = true;
    this.#watcher.close();
  }

  #inTurn<Result>(work: () => Promise<Result>): Promise<Result> {
    const result = this.#queue.then(work);
    this.#queue = result.catch(() => {});
    return result;
  }

  async #attempt(read: () => Promise<ConfigVersion>): Promise<ReloadResult> {
    if (this.#closed) return { applied: false, error: "the gateway is shutting down" };
    let offered: ConfigVersion | undefined;
    let changes: readonly KeyChange[];
    try {
      offered = await read();
      changes = await this.#bringIn(offered);
    } catch (cause) {
      this.#reportFault(cause);
      if (offered === undefined) await this.#watch(this.version);
      await this.#renewFiles().catch((error: unknown) => this.#reportFault(error));
      const error = cause instanceof Error ? cause.message : String(cause);
      this.last = { time: this.#clock.wall(), error };
      this.#events.emit({ type: "config_rejected", error });
      return { applied: false, error };
    }
    const { routes, upstreams } = this.version.config;
    this.last = { time: this.#clock.wall() };
    this.#events.emit({
      type: "config_reloaded",
      routes: routes.length,
      upstreams: Object.keys(upstreams).length,
      changes,
    });
    return { applied: true };
  }

  async #bringIn(version: ConfigVersion): Promise<readonly KeyChange[]> {
    // Also if it is refused: the arrival of a file that it lacked must bring another try.
    await this.#watch(version);
    try {
      const withFiles = await pinModules(await readFiles(version.config, this.#folder), this.#folder);
      // Before the switch, so that the event comes ahead of any trouble that the changes bring.
      const changes = await this.#changesTo(version, withFiles);
      await this.#enforce(version, withFiles);
      return changes;
    } catch (error) {
      throw await placed(error, version.origin);
    }
  }

  /** A fault in describing a reload must not stop it. */
  async #changesTo({ origin }: ConfigVersion, config: Config): Promise<readonly KeyChange[]> {
    if (this.#inForce === undefined) return [];
    const old = { config: this.#inForce, substitutions: this.version.origin?.substitutions ?? [] };
    return diffConfigs(old, { config, substitutions: origin?.substitutions ?? [] }).catch(
      (error: unknown) => {
        this.#events.fault(error);
        return [];
      },
    );
  }

  /** A mistake in the config must not leave the one that runs on with a certificate that expires. */
  async #renewFiles(): Promise<void> {
    const { version } = this;
    this.#watcher.watchAlso(await this.#stampsOf(version));
    const withFiles = withModulesOf(this.#inForce, await readFiles(version.config, this.#folder));
    if (!isDeepStrictEqual(withFiles, this.#inForce)) await this.#enforce(version, withFiles);
  }

  #enforce(version: ConfigVersion, withFiles: Config): Promise<void> {
    return this.#switchTo(withFiles, this.#inForce, () => {
      this.version = version;
      this.#inForce = withFiles;
    });
  }

  #reportFault(error: unknown): void {
    if (!(error instanceof ConfigError || error instanceof StartError)) this.#events.fault(error);
  }

  async #watch(version: ConfigVersion): Promise<void> {
    this.#watcher.watch(await this.#stampsOf(version));
  }

  async #stampsOf({ config }: ConfigVersion): Promise<Map<string, string>> {
    const stamps = new Map<string, string>(this.#file && [[this.#file.path, this.#file.stamp]]);
    for (const { path } of [...namedFiles(config, this.#folder), ...namedModules(config, this.#folder)])
      stamps.set(path, await stampOf(path));
    return stamps;
  }
}
