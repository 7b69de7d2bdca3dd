import type { Config } from "../../config/schema/index.ts";
import type { UpstreamPolicy } from "../../upstream/call.ts";
import type { StandIn } from "../fallback.ts";
import type { CacheOptions } from "./context.ts";
import type { Engine } from "./engine.ts";
import type { Resource } from "./lookup.ts";

export interface CacheUsage {
  readonly entries: number;
  readonly bytes: number;
  readonly evictions: number;
}

/** What the rest of the gateway knows of the cache. With no route that uses one, it loads nothing. */
export class Caches {
  readonly #options: CacheOptions;
  #engine: Engine | undefined;

  constructor(options: CacheOptions) {
    this.#options = options;
  }

  get usage(): CacheUsage {
    const { entries = 0, bytes = 0, evictions = 0 } = this.#engine?.store ?? {};
    return { entries, bytes, evictions };
  }

  /** Does what is slow or may fail; the returned function then switches over in one step. */
  async prepare(config: Config): Promise<() => void> {
    if (config.routes.some((route) => route.cache)) {
      const { Engine } = await import("./engine.ts");
      this.#engine ??= new Engine(config, this.#options);
    }
    return () => this.#engine?.configure(config);
  }

  policy(route: string, standIn: StandIn): UpstreamPolicy | undefined {
    return this.#engine?.policy(route, standIn);
  }

  /** Returns how many replies went. */
  purge(matches: (resource: Resource) => boolean): number {
    return this.#engine?.purge(matches) ?? 0;
  }

  close(): void {
    this.#engine?.close();
  }
}
