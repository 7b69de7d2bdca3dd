import type { MatchConfig } from "../config/schema/match.ts";
import { type Matcher, matcher, type Subject, splitAuthority } from "./matcher.ts";
import { canonical, climbs, isPlain, readings } from "./paths.ts";
import { PrefixTree } from "./prefix-tree.ts";

interface Entry<Route> {
  readonly order: number;
  readonly matches: Matcher;
  readonly route: Route;
}

/** Finds the first route that matches. The indexes only narrow the search; matchers decide. */
export class Router<Route extends { readonly match: MatchConfig }> {
  readonly #byHost = new Map<string, PrefixTree<Entry<Route>>>();
  readonly #anyHost = new PrefixTree<Entry<Route>>();
  readonly #literal: boolean;
  /** Whether any route needs a subject's `draw`. */
  draws = false;
  #size = 0;

  constructor(routes: readonly Route[], literal = false) {
    this.#literal = literal;
    for (const route of routes) this.add(route);
  }

  /** It ranks below those that came before it. */
  add(route: Route): void {
    const literal = this.#literal;
    const entry = { order: this.#size++, matches: matcher(route.match, literal), route };
    this.draws ||= route.match.percent !== undefined;
    for (const tree of this.#treesFor(route.match)) tree.add(literalStart(route.match, literal), entry);
  }

  match(subject: Subject): Route | "no_route" | "ambiguous_path" {
    const entry = this.#first(subject);
    if (entry === undefined) return "no_route";
    return this.#literal || isPlain(subject.path) || this.#staysWithin(entry, subject)
      ? entry.route
      : "ambiguous_path";
  }

  /**
   * No reading of the path may belong to a route that outranks this one, since that route's
   * policy would be skipped. A path with `..` in it may not leave this route at all.
   */
  #staysWithin(entry: Entry<Route>, subject: Subject): boolean {
    const mayLeave = !climbs(subject.path);
    const paths = readings(subject.path);
    if (paths === undefined) return false;
    for (const path of paths) {
      const order = this.#first({ ...subject, path })?.order ?? Infinity;
      if (order < entry.order || (order > entry.order && !mayLeave)) return false;
    }
    return true;
  }

  #first(subject: Subject): Entry<Route> | undefined {
    let best: Entry<Route> | undefined;
    const visit = (entries: readonly Entry<Route>[]): void => {
      for (const entry of entries) {
        if (best !== undefined && entry.order >= best.order) return;
        if (entry.matches(subject)) best = entry;
      }
    };
    if (this.#byHost.size > 0) this.#byHost.get(subject.hostname)?.walk(subject.path, visit);
    this.#anyHost.walk(subject.path, visit);
    return best;
  }

  #treesFor(match: MatchConfig): PrefixTree<Entry<Route>>[] {
    const host = match.host ?? match.authority;
    if (host === undefined || host.some((pattern) => pattern.includes("*"))) return [this.#anyHost];
    return host.map((pattern) => {
      const { hostname } = splitAuthority(pattern);
      const tree = this.#byHost.get(hostname) ?? new PrefixTree();
      this.#byHost.set(hostname, tree);
      return tree;
    });
  }
}

/** Text that every path matched by this route starts with. */
function literalStart(
  { prefix, starts_with, path, regex, ignore_case }: MatchConfig,
  literal: boolean,
): string {
  if (ignore_case) return "";
  const written = path ?? prefix ?? starts_with ?? "";
  if (regex === undefined) return literal ? written : canonical(written);
  if (regex.includes("|")) return "";
  // The last literal character is left out, in case a quantifier follows it.
  return (/^\^?([\w/-]*)/.exec(regex)?.[1] ?? "").slice(0, -1);
}
