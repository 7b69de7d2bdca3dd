/** What a reload changes, key by key. It works in slices, and passes over a route that is the same object. */
import { isDeepStrictEqual } from "node:util";
import type { KeyChange } from "../core/events.ts";
import { inSlices } from "../core/slices.ts";
import { ANY, shapeIn, Writer } from "./as-written.ts";
import type { KeyPath } from "./problems.ts";
import { upstreamReferences } from "./references.ts";
import { type Config, identityOf } from "./schema/index.ts";
import type { RouteConfig } from "./schema/route.ts";
import { type Shape, shapeAt } from "./shape.ts";
import type { Substitution } from "./source/value.ts";
import { isSection } from "./tree.ts";

/** Further changes are named only by their top-level key. */
export const MAX_CHANGES = 50;
const MAX_VALUE_LENGTH = 300;
/** A change that reaches more routes counts as reaching all. */
const MAX_ROUTES = 200;
/** The `routes` of an upstream that has none, since an empty list means all. */
export const UNUSED = "(unused)";

export interface Version {
  readonly config: Config;
  readonly substitutions: readonly Substitution[];
}

/** A value, and where it stands in its own config. */
interface Placed<Value = unknown> {
  readonly value: Value | undefined;
  readonly path: KeyPath;
}

const ABSENT: Placed<never> = { value: undefined, path: [] };

export function diffConfigs(old: Version, next: Version): Promise<KeyChange[]> {
  return new Diff(old, next).run();
}

class Diff {
  readonly #old: Version;
  readonly #next: Version;
  readonly #changes: KeyChange[] = [];
  readonly #overflow = new Set<string>();
  #writers: readonly [Writer, Writer] | undefined;

  constructor(old: Version, next: Version) {
    this.#old = old;
    this.#next = next;
  }

  async run(): Promise<KeyChange[]> {
    const [old, next] = [this.#old.config, this.#next.config];
    for (const key of keysOfBoth(old, next) as (keyof Config)[]) {
      if (key === "routes" || key === "upstreams") continue;
      const at = (config: Config): Placed => ({ value: config[key], path: [key] });
      this.#compare([key], shapeAt([key]) ?? ANY, at(old), at(next), []);
    }
    await this.#upstreams(old.upstreams, next.upstreams);
    await this.#routes(old.routes, next.routes);
    return [...this.#changes, ...[...this.#overflow].map((key) => ({ key, routes: [] }))];
  }

  async #upstreams(old: Config["upstreams"], next: Config["upstreams"]): Promise<void> {
    const at = (upstreams: Config["upstreams"], name: string): Placed =>
      Object.hasOwn(upstreams, name) ? { value: upstreams[name], path: ["upstreams", name] } : ABSENT;
    const users = new Map<string, Set<string>>();
    await inSlices(keysOfBoth(old, next), (name) => {
      if (!isDeepStrictEqual(at(old, name).value, at(next, name).value)) users.set(name, new Set());
    });
    if (users.size === 0) return;
    await inSlices(this.#next.config.routes, (route) => {
      const reached =
        route.upstream_header === undefined
          ? upstreamReferences({ routes: [route] }).map(({ name }) => name)
          : users.keys();
      for (const name of reached) users.get(name)?.add(route.name);
    });
    await inSlices(users, ([name, routes]) => {
      const key = ["upstreams", name];
      this.#compare(
        key,
        shapeAt(key) ?? ANY,
        at(old, name),
        at(next, name),
        routes.size > 0 ? [...routes] : [UNUSED],
      );
    });
  }

  /** A name that weir made up follows the route's position, so routes are paired by identity first. */
  async #routes(old: readonly RouteConfig[], next: readonly RouteConfig[]): Promise<void> {
    const shape = shapeAt(["routes", 0]) ?? ANY;
    const at = (routes: readonly RouteConfig[], index: number | undefined): Placed => {
      if (index === undefined) return ABSENT;
      const { name: _, identity: __, ...value } = routes[index] as RouteConfig;
      return { value, path: ["routes", index] };
    };
    const compare = (name: string, from: number | undefined, to: number | undefined): void => {
      const [before, after] = [old[from ?? -1], next[to ?? -1]];
      if (before === after) return;
      // The requests that a route lets go of reach other routes.
      const letsGo = before !== undefined && !isDeepStrictEqual(before.match, after?.match);
      this.#compare(["routes", name], shape, at(old, from), at(next, to), letsGo ? [] : [name]);
    };

    const unpaired = new Map<string, number>();
    const newcomers = new Map<string, number>();
    let latest = -1;
    let isReordered = false;
    await inSlices(old.entries(), ([index, route]) => unpaired.set(identityOf(route), index));
    await inSlices(next.entries(), ([index, route]) => {
      const from = unpaired.get(identityOf(route));
      if (from === undefined) return void newcomers.set(route.name, index);
      unpaired.delete(identityOf(route));
      isReordered ||= from < latest;
      latest = from;
      compare(route.name, from, index);
    });
    await inSlices(unpaired.values(), (from) => {
      const { name } = old[from] as RouteConfig;
      compare(name, from, newcomers.get(name));
      newcomers.delete(name);
    });
    await inSlices(newcomers, ([name, to]) => compare(name, undefined, to));
    if (!isReordered) return;
    const first = old.findIndex(({ name }, index) => name !== next[index]?.name);
    const [before, after] = [old, next].map((routes) =>
      routes
        .slice(Math.max(0, first))
        .slice(0, 10)
        .map(({ name }) => name),
    );
    this.#note(["routes"], () => [before, after], []);
  }

  #compare(
    key: readonly string[],
    shape: Shape,
    before: Placed,
    after: Placed,
    routes: readonly string[],
  ): void {
    if (this.#overflow.has(key[0] ?? "") || isDeepStrictEqual(before.value, after.value)) return;
    this.#writers ??= [new Writer(this.#old.substitutions), new Writer(this.#next.substitutions)];
    const [oldWriter, newWriter] = this.#writers;
    const isVariable = (oldWriter.variableAt(before.path) ?? newWriter.variableAt(after.path)) !== undefined;
    // Not into maps, whose keys are the user's own text: a key is shown to anyone.
    if (shape.kind === "section" && isSection(before.value) && isSection(after.value) && !isVariable) {
      for (const field of keysOfBoth(before.value, after.value))
        this.#compare(
          [...key, field],
          shapeIn(shape, field),
          inside(before, field),
          inside(after, field),
          routes,
        );
      return;
    }
    this.#note(
      key,
      () => [
        oldWriter.write(before.value, shape, before.path),
        newWriter.write(after.value, shape, after.path),
      ],
      routes,
    );
  }

  #note(key: readonly string[], values: () => [unknown, unknown], routes: readonly string[]): void {
    if (this.#changes.length >= MAX_CHANGES) {
      this.#overflow.add(key[0] ?? "");
      return;
    }
    const [before, after] = values();
    this.#changes.push({
      key: key.join("."),
      ...(before !== undefined && { before: bounded(before, after) }),
      ...(after !== undefined && { after: bounded(after, before) }),
      routes: routes.length > MAX_ROUTES ? [] : routes,
    });
  }
}

function keysOfBoth(one: object, other: object): string[] {
  return [...new Set([...Object.keys(one), ...Object.keys(other)])];
}

function inside({ value, path }: Placed, field: string): Placed {
  return { value: (value as Record<string, unknown>)[field], path: [...path, field] };
}

/** A long list keeps only the items that the other side lacks. What is still too long becomes text, cut short. */
function bounded(value: unknown, other: unknown): unknown {
  if (JSON.stringify(value).length <= MAX_VALUE_LENGTH) return value;
  let rest = value;
  if (Array.isArray(value) && Array.isArray(other)) {
    const shared = new Set(other.map((item) => JSON.stringify(item)));
    const own = value.filter((item) => !shared.has(JSON.stringify(item)));
    rest = own.length < value.length ? [...own, `(${value.length - own.length} unchanged)`] : own;
  }
  const text = typeof rest === "string" ? rest : JSON.stringify(rest);
  return text.length <= MAX_VALUE_LENGTH ? rest : `${text.slice(0, MAX_VALUE_LENGTH)}…`;
}
