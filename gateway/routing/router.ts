import type { MatchConfig } from "../config/schema/match.ts";
import type { Subject } from "../core/subject.ts";
import { PARAMETER } from "../core/template.ts";
import { headerValues } from "./fields.ts";
import type { Guard } from "./guard.ts";
import { readAuthority } from "./hosts.ts";
import { lenientMatcher, MAYBE, type Matcher, matcher, NO, writtenPath } from "./matcher.ts";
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

/** Finds the first route that matches, and refuses a request that a host could take for another route's. */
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

  match(subject: Subject): Route | "no_route" | "ambiguous_path" | "ambiguous_request" {
    const entry = this.#routes.first(subject, subject.path);
    if (entry === undefined) return "no_route";
    if (this.#literal) return entry.route;
    if (!this.#staysWithin(entry, subject)) return "ambiguous_path";
    const { match, guard } = entry.route;
    const testsFields = (match.headers ?? match.query ?? match.method) !== undefined;
    if (testsFields && entry.matches(subject, subject.path) === MAYBE) return "ambiguous_request";
    for (const name of guard?.keyHeaders ?? NO_HEADERS) {
      const values = headerValues(subject.headers, name);
      if (values.some((value) => value !== values[0])) return "ambiguous_request";
    }
    return entry.route;
  }

  /**
   * No reading of the path may belong to a route that outranks this one or has a guard, since
   * that route's policy would be skipped. A path with `..` in it may not leave this route at all.
   */
  #staysWithin(entry: Entry<Route>, subject: Subject): boolean {
    if (subject.otherPaths === undefined || this.#skirtsGuard(entry, subject, subject.path)) return false;
    for (const path of subject.otherPaths) {
      if (this.#skirtsGuard(entry, subject, path)) return false;
      const other = this.#routes.first(subject, path);
      if (other === entry) continue;
      if (climbs(subject.path) || other?.route.guard || (other?.order ?? Infinity) < entry.order)
        return false;
    }
    return true;
  }

  #skirtsGuard(entry: Entry<Route>, subject: Subject, path: string): boolean {
    if (entry.order <= this.#guards.firstOrder) return false;
    const guard = this.#guards.first(subject, path, path.toLowerCase(), entry.order);
    if (guard === undefined) return false;
    // A route for `/a/` after one for `/a` shows that the hosts tell them apart.
    const written = canonical(writtenPath(entry.route.match));
    return (
      guard.matches(subject, written) === NO || this.#routes.first(subject, written)?.order === guard.order
    );
  }
}

const NO_HEADERS: readonly string[] = [];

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
    if (this.#byHost.size > 0) this.#byHost.get(subject.hostname)?.walk(key, visit);
    this.#anyHost.walk(key, visit);
    return best;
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
