/** The sets of cells that could be at fault, and those that share a past. */
import { OTHER } from "../core/exchange.ts";
import type { Cell, Place } from "./cell.ts";
import { entryOf } from "./cells.ts";

export type Scope = "gateway" | "upstream" | "route" | "host" | "endpoint" | "caller";

export interface Group {
  readonly key: string;
  readonly scope: Scope;
  readonly name: string;
  /** Positions in the list of cells. */
  readonly members: number[];
}

/** For each cell, a number that it shares with the others of its route; of its endpoint; and so on. */
export interface Strata {
  readonly route: number[];
  readonly endpoint: number[];
  readonly caller: number[];
  readonly endpointAndCaller: number[];
}

export function isNamed(name: string): boolean {
  return name !== "" && name !== OTHER;
}

export class Grouping {
  readonly cells: Cell[] = [];
  readonly strata: Strata = { route: [], endpoint: [], caller: [], endpointAndCaller: [] };
  readonly groups: Group[] = [];
  readonly #byKey = new Map<string, Group>();
  readonly #numbers = new Map<keyof Strata, Map<string, number>>();

  add(cell: Cell): void {
    const { route, method, endpoint, caller, upstream, host }: Place = cell.place;
    const member = this.cells.push(cell) - 1;
    const join = (scope: Scope, name: string, within = ""): void => {
      const key = `${scope}\n${name}\n${within}`;
      const create = (): Group =>
        this.groups[this.groups.push({ key, scope, name, members: [] }) - 1] as Group;
      entryOf(this.#byKey, key, create).members.push(member);
    };
    join("gateway", "");
    join("route", route);
    if (upstream !== "") join("upstream", upstream);
    if (host !== "") join("host", host, upstream);
    if (isNamed(endpoint)) join("endpoint", `${method} ${endpoint}`, route);
    if (isNamed(caller)) {
      join("caller", caller);
      join("caller", caller, route);
    }

    this.#number("route", route);
    this.#number("caller", caller);
    this.#number("endpoint", `${route}\n${method} ${endpoint}`);
    this.#number("endpointAndCaller", `${route}\n${method} ${endpoint}\n${caller}`);
  }

  #number(by: keyof Strata, name: string): void {
    const numbers = entryOf(this.#numbers, by, () => new Map<string, number>());
    this.strata[by].push(entryOf(numbers, name, () => numbers.size));
  }
}
