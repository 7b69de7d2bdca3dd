import type { Config } from "../config/schema/index.ts";
import { Upstream, type UpstreamOptions } from "./upstream.ts";

/** The upstreams by name. One that a new config keeps is the same object, with its state. */
export class Upstreams implements Iterable<Upstream> {
  readonly #options: UpstreamOptions;
  #byName = new Map<string, Upstream>();

  constructor(options: UpstreamOptions) {
    this.#options = options;
  }

  get(name: string): Upstream {
    const upstream = this.#byName.get(name);
    if (upstream === undefined) throw new Error(`there is no upstream named "${name}"`);
    return upstream;
  }

  [Symbol.iterator](): Iterator<Upstream> {
    return this.#byName.values();
  }

  /** Resolves new names, and changes nothing; the returned function then switches over in one step. */
  async prepare(configs: Config["upstreams"]): Promise<() => void> {
    const planned = await Promise.all(
      Object.entries(configs).map(async ([name, config]) => {
        const upstream = this.#byName.get(name) ?? new Upstream(name, config, this.#options);
        return { upstream, commit: await upstream.prepare(config) };
      }),
    );
    return () => {
      const old = this.#byName;
      this.#byName = new Map(planned.map(({ upstream }) => [upstream.name, upstream]));
      for (const { commit } of planned) commit();
      for (const [name, upstream] of old) if (!this.#byName.has(name)) upstream.close();
    };
  }

  close(): void {
    for (const upstream of this) upstream.close();
  }
}
