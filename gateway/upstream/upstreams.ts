import type { Config } from "../config/schema/index.ts";
import { inSlices } from "../core/slices.ts";
import { Upstream, type UpstreamOptions } from "./upstream.ts";

/** Past this many, the drained addresses that DNS no longer gives are forgotten. */
const MAX_DRAINED = 10_000;

/** The upstreams by name. One that a new config keeps is the same object, with its state. */
export class Upstreams implements Iterable<Upstream> {
  /** Counts the configs that have come into force. */
  generation = 0;
  readonly #options: UpstreamOptions;
  /** The labels that an operator has drained. A host is drained in every upstream that has it, now or later. */
  readonly #drained = new Set<string>();
  #byName: ReadonlyMap<string, Upstream> = new Map();

  constructor(options: UpstreamOptions) {
    this.#options = { ...options, drained: this.#drained };
  }

  get(name: string): Upstream {
    const upstream = this.#byName.get(name);
    if (upstream === undefined) throw new Error(`there is no upstream named "${name}"`);
    return upstream;
  }

  /** For a name from the past, which a reload may have removed. */
  find(name: string): Upstream | undefined {
    return this.#byName.get(name);
  }

  [Symbol.iterator](): Iterator<Upstream> {
    return this.#byName.values();
  }

  /** Resolves new names, and changes nothing; the returned function then switches over in one step. */
  async prepare(configs: Config["upstreams"]): Promise<() => void> {
    const byName = new Map<string, Upstream>();
    const changed: Upstream[] = [];
    await inSlices(Object.entries(configs), ([name, config]) => {
      const old = this.#byName.get(name);
      const upstream = old ?? new Upstream(name, config, this.#options);
      byName.set(name, upstream);
      if (JSON.stringify(old?.config) !== JSON.stringify(config)) changed.push(upstream);
    });
    const planned = await Promise.all(
      changed.map(async (upstream) => {
        const config = configs[upstream.name] ?? upstream.config;
        return { upstream, config, commit: await upstream.prepare(config) };
      }),
    );
    return () => {
      const old = this.#byName;
      this.#byName = byName;
      for (const { upstream, config, commit } of planned) {
        upstream.membership.endGeneration(this.generation, config);
        commit();
      }
      this.generation++;
      for (const [name, upstream] of old) if (!byName.has(name)) upstream.close();
      this.#forgetUnlisted();
    };
  }

  isDrained(label: string): boolean {
    return this.#drained.has(label);
  }

  drain(labels: readonly string[]): void {
    if (this.#drained.size >= MAX_DRAINED) this.#forgetUnlisted();
    for (const label of labels) this.#drained.add(label);
    this.#regroup(new Set(labels));
  }

  undrain(labels: readonly string[]): void {
    for (const label of labels) this.#drained.delete(label);
    this.#regroup(new Set(labels));
  }

  close(): void {
    for (const upstream of this) upstream.close();
  }

  #regroup(labels: ReadonlySet<string>): void {
    for (const upstream of this)
      if (upstream.hosts.some(({ label }) => labels.has(label))) upstream.regroup();
  }

  #forgetUnlisted(): void {
    if (this.#drained.size === 0) return;
    const listed = new Set([...this].flatMap(({ hosts }) => hosts.map(({ label }) => label)));
    for (const label of this.#drained) if (!listed.has(label)) this.#drained.delete(label);
  }
}
