/** Each `LocalRateLimit` config has buckets of its own, which a reload must not hand to another. */
import { hash } from "node:crypto";
import { valueAt } from "../../../config/tree.ts";
import type { Message, Part } from "../reader/message.ts";

/** What tells a listener, filter chain, filter, virtual host or route from its neighbours. */
const MARKS = ["name", "address", "filter_chain_match", "filterChainMatch", "domains", "match"];

interface Group {
  readonly config: Message;
  readonly limits: { limit: Part; suffix: string }[];
}

/** A group is named by its `stat_prefix`. Configs that share one are told apart by what they belong to. */
export class LimitGroups {
  readonly #resources: unknown;
  readonly #byPrefix = new Map<string, Group[]>();

  /** `resources` is `static_resources`, as written. */
  constructor(resources: unknown) {
    this.#resources = resources;
  }

  /** Returns a function that puts a limit in the config's group. */
  open(config: Message, prefix: string): (limit: Part, suffix?: string) => Part {
    const group: Group = { config, limits: [] };
    const namesakes = this.#byPrefix.get(prefix) ?? [];
    namesakes.push(group);
    this.#byPrefix.set(prefix, namesakes);
    return (limit, suffix = "") => {
      group.limits.push({ limit, suffix });
      return limit;
    };
  }

  /** Names the groups, once the whole file is read. */
  close(): void {
    const taken = new Set(this.#byPrefix.keys());
    for (const [prefix, groups] of this.#byPrefix) {
      for (const { config, limits } of groups) {
        let name = prefix;
        if (groups.length > 1) {
          const stem = `${prefix}-${this.#ownerOf(config)}`;
          for (let count = 1; taken.has(name); count++) name = count === 1 ? stem : `${stem}-${count}`;
          taken.add(name);
        }
        for (const { limit, suffix } of limits) limit.group = name + suffix;
      }
    }
  }

  /** A digest of the config's place, with each position in a list replaced by the marks of the item there. */
  #ownerOf({ key }: Message): string {
    const place = key.map((step, at) =>
      typeof step === "string"
        ? step
        : MARKS.map((mark) => valueAt(this.#resources, [...key.slice(1, at + 1), mark])),
    );
    return hash("sha256", JSON.stringify(place)).slice(0, 8);
  }
}
