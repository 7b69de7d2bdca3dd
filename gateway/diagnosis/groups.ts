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
  readonly #numbers = new Map<string, number>();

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

    const number = (...names: string[]): number =>
      entryOf(this.#numbers, names.join("\n"), () => this.#numbers.size);
    this.strata.route.push(number(route));
    this.strata.caller.push(number(route, caller));
    this.strata.endpoint.push(number(route, method, endpoint));
    this.strata.endpointAndCaller.push(number(route, method, endpoint, caller));
  }
}
