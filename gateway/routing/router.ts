import type { MatchConfig } from "../config/schema/match.ts";
import type { Subject } from "../core/subject.ts";
import { PARAMETER } from "../core/template.ts";
import { headerValues } from "./fields.ts";
import type { Guard } from "./guard.ts";
import { readAuthority } from "./hosts.ts";
import { LIKELY, lenientMatcher, type Matcher, matcher, NO, writtenPath, YES } from "./matcher.ts";
import { canonical, climbs } from "./paths.ts";
import { ANY_SEGMENT, PrefixTree } from "./prefix-tree.ts";

interface Routable {
  readonly match: MatchConfig;
  readonly guard?: Guard | undefined;
}

interface Entry<Route> {
  readonly order: number;
  readonly matches: Matcher;
  readonly route: Route;
}

/** `alsoLimitedBy` has the routes with limits that a host could take the request for. */
export type Found<Route> = Route & { readonly alsoLimitedBy?: readonly Route[] };

type Refusal = "no_route" | "ambiguous_path" | "ambiguous_request";

/** Finds the first route that matches, and lets no other reading of the request slip past a guard. */
export class Router<Route extends Routable> {
  readonly #routes: Index<Route>;
  /** The routes with a guard, as a server that ignores letter case and a last slash would match them. */
  readonly #guards = new Index<Route>(false);
  readonly #literal: boolean;
  /** Whether any route needs a subject's `draw`. */
  draws = false;
  #size = 0;

  constructor(routes: readonly Route[], literal = false) {
    this.#literal = literal;
    this.#routes = new Index(literal);
    for (const route of routes) this.add(route);
  }

  /** It ranks below those that came before it. */
  add(route: Route): void {
    const { match, guard } = route;
    const order = this.#size++;
    const key = indexKey(match, this.#literal);
    this.draws ||= match.percent !== undefined;
    this.#routes.add(match.ignore_case ? "" : key, { order, matches: matcher(match, this.#literal), route });
    if (guard !== undefined && !this.#literal)
      this.#guards.add(key.toLowerCase().replace(/\/$/, ""), {
        order,
        matches: lenientMatcher(match),
        route,
      });
  }

  match(subject: Subject): Found<Route> | Refusal {
    let entry = this.#routes.first(subject, subject.path);
    if (entry === undefined) return "no_route";
    if (this.#literal) return entry.route;

    let rivals: readonly Route[] = NONE;
    const { headers, query, method } = entry.route.match;
    if ((headers ?? query ?? method) !== undefined && entry.matches(subject, subject.path) !== YES) {
      const possible = this.#routes.all(subject, subject.path);
      const certain = possible.findIndex(({ matches }) => matches(subject, subject.path) === YES);
      entry = possible.find(({ matches }) => matches(subject, subject.path) >= LIKELY);
      if (entry === undefined) return "no_route";
      rivals = possible.slice(0, certain + 1).map(({ route }) => route);
      // To have no route is to be turned away as well.
      if (certain === -1 || rivals.some(turnsAway) || subject.otherPaths?.length) return "ambiguous_request";
    }
    const byPath = this.#rivalsByPath(entry, subject);
    if (byPath === undefined || byPath.some(turnsAway)) return "ambiguous_path";

    const { route } = entry;
    if (hasTwoKeys(route, subject)) return "ambiguous_request";
    if (rivals.length + byPath.length === 0) return route;
    const alsoLimitedBy = [...new Set([...rivals, ...byPath])].filter((each) => each.guard && each !== route);
    if (alsoLimitedBy.some((each) => hasTwoKeys(each, subject))) return "ambiguous_request";
    return { ...route, alsoLimitedBy };
  }

  /**
   * The routes that other readings of the path belong to. Undefined if one of them outranks this
   * route, whose policy would then be skipped, or if a path with `..` in it leaves this route at all.
   */
  #rivalsByPath(entry: Entry<Route>, subject: Subject): readonly Route[] | undefined {
    if (subject.otherPaths === undefined) return undefined;
    let rivals = this.#nearGuards(entry, subject, subject.path);
    for (const path of subject.otherPaths) {
      rivals = rivals.concat(this.#nearGuards(entry, subject, path));
      if (climbs(subject.path) && this.#routes.first(subject, path) !== entry) return undefined;
      for (const other of this.#routes.all(subject, path)) {
        if (other.order < entry.order) return undefined;
        if (other !== entry) rivals = rivals.concat(other.route);
        if (other.matches(subject, path) === YES) break;
      }
    }
    return rivals;
  }

  /** The earlier routes with a guard that the path misses only by letter case or a last slash. */
  #nearGuards(entry: Entry<Route>, subject: Subject, path: string): readonly Route[] {
    if (entry.order <= this.#guards.firstOrder) return NONE;
    const key = path.toLowerCase();
    if (this.#guards.first(subject, path, key, entry.order) === undefined) return NONE;
    // A route for `/a/` after one for `/a` shows that the hosts tell them apart.
    const written = canonical(writtenPath(entry.route.match));
    const owner = this.#routes.first(subject, written)?.order;
    return this.#guards
      .all(subject, path, key)
      .filter(
        ({ order, matches }) => order < entry.order && (order === owner || matches(subject, written) === NO),
      )
      .map(({ route }) => route);
  }
}

function turnsAway({ guard }: Routable): boolean {
  return guard?.onlyLimits === false;
}

function hasTwoKeys({ guard }: Routable, { headers }: Subject): boolean {
  for (const name of guard?.keyHeaders ?? NONE) {
    const values = headerValues(headers, name);
    if (values.some((value) => value !== values[0])) return true;
  }
  return false;
}

const NONE: readonly never[] = [];

/** Routes by exact host and leading path. It only narrows the search; matchers decide. */
class Index<Route extends Routable> {
  readonly #byHost = new Map<string, PrefixTree<Entry<Route>>>();
  readonly #anyHost = new PrefixTree<Entry<Route>>();
  readonly #literal: boolean;
  firstOrder = Infinity;

  constructor(literal: boolean) {
    this.#literal = literal;
  }

  add(key: string, entry: Entry<Route>): void {
    this.firstOrder = Math.min(this.firstOrder, entry.order);
    for (const tree of this.#treesFor(entry.route.match)) tree.add(key, entry);
  }

  /** The first route, of those that come before `before`, that may match. */
  first(subject: Subject, path: string, key = path, before = Infinity): Entry<Route> | undefined {
    let best: Entry<Route> | undefined;
    const visit = (entries: readonly Entry<Route>[]): void => {
      for (const entry of entries) {
        if (entry.order >= (best?.order ?? before)) return;
        if (entry.matches(subject, path) !== NO) best = entry;
      }
    };
    this.#walk(subject, key, visit);
    return best;
  }

  /** Every route that may match, in order. */
  all(subject: Subject, path: string, key = path): Entry<Route>[] {
    const found: Entry<Route>[] = [];
    this.#walk(subject, key, (entries) => {
      for (const entry of entries) if (entry.matches(subject, path) !== NO) found.push(entry);
    });
    return found.sort((a, b) => a.order - b.order);
  }

  #walk({ hostname }: Subject, key: string, visit: (entries: readonly Entry<Route>[]) => void): void {
    if (this.#byHost.size > 0) this.#byHost.get(hostname)?.walk(key, visit);
    this.#anyHost.walk(key, visit);
  }

  #treesFor(match: MatchConfig): PrefixTree<Entry<Route>>[] {
    const host = match.host ?? match.authority;
    if (host === undefined || host.some((pattern) => pattern.includes("*"))) return [this.#anyHost];
    return host.map((pattern) => {
      const { hostname } = readAuthority(pattern, this.#literal);
      const tree = this.#byHost.get(hostname) ?? new PrefixTree();
      this.#byHost.set(hostname, tree);
      return tree;
    });
  }
}

/** What every path that this route matches starts with, but for letter case under `ignore_case`. */
function indexKey(match: MatchConfig, literal: boolean): string {
  const { regex, template } = match;
  if (regex === undefined) {
    const written = template?.replace(PARAMETER, ANY_SEGMENT) ?? writtenPath(match);
    return literal ? written : canonical(written);
  }
  if (regex.includes("|")) return "";
  // The last literal character is left out, in case a quantifier follows it.
  return (/^\^?([\w/-]*)/.exec(regex)?.[1] ?? "").slice(0, -1);
}
