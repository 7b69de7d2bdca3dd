import { OTHER } from "../core/exchange.ts";
import { Cell } from "./cell.ts";

/** As the table fills, new cells first lose their caller, then their endpoint. Past the last bound, none is made. */
export const MAX_CELLS = { withCaller: 5000, withEndpoint: 7000, all: 12_000 };

type By<Value> = Map<string, Value>;

/** Every cell. A look-up builds no key, so it allocates nothing. */
export class Cells {
  all: Cell[] = [];
  /** By route, endpoint, caller and host. The few that share those differ in method or upstream. */
  readonly #index: By<By<By<By<Cell[]>>>> = new Map();

  of(
    route: string,
    method: string,
    endpoint: string,
    caller: string,
    upstream: string,
    host: string,
  ): Cell | undefined {
    const alike = this.#index.get(route)?.get(endpoint)?.get(caller)?.get(host);
    if (alike !== undefined) {
      for (const cell of alike)
        if (cell.place.method === method && cell.place.upstream === upstream) return cell;
    }
    const { length } = this.all;
    if (length >= MAX_CELLS.withCaller && caller !== OTHER)
      return this.of(route, method, endpoint, OTHER, upstream, host);
    if (length >= MAX_CELLS.withEndpoint && (endpoint !== OTHER || method !== OTHER))
      return this.of(route, OTHER, OTHER, OTHER, upstream, host);
    if (length >= MAX_CELLS.all) return undefined;
    const cell = new Cell({ route, method, endpoint, caller, upstream, host });
    this.#add(cell);
    return cell;
  }

  retain(keep: (cell: Cell) => boolean): void {
    const kept = this.all.filter(keep);
    if (kept.length === this.all.length) return;
    this.all = [];
    this.#index.clear();
    for (const cell of kept) this.#add(cell);
  }

  #add(cell: Cell): void {
    const { route, endpoint, caller, host } = cell.place;
    const byHost = branch(branch(branch(this.#index, route), endpoint), caller);
    byHost.set(host, [...(byHost.get(host) ?? []), cell]);
    this.all.push(cell);
  }
}

function branch<Value>(tree: By<By<Value>>, name: string): By<Value> {
  return entryOf(tree, name, () => new Map());
}

export function entryOf<Key, Value>(map: Map<Key, Value>, key: Key, create: () => Value): Value {
  let value = map.get(key);
  if (value === undefined) {
    value = create();
    map.set(key, value);
  }
  return value;
}
