import type { MatchConfig, ValueTest } from "../config/schema/match.ts";
import type { Exchange } from "../core/exchange.ts";
import { getHeader, type HeaderList, headerLines } from "../core/headers.ts";
import { within } from "../core/networks.ts";
import { compileRegex } from "../core/regex.ts";
import { canonical } from "./paths.ts";

/** What a route can be chosen by. */
export interface Subject {
  readonly exchange: Pick<Exchange, "listener" | "method" | "scheme" | "authority" | "client" | "connection">;
  /** Lower case, with no port and no trailing dot. */
  readonly hostname: string;
  readonly port: string;
  /** Canonical, unless paths are matched literally. */
  readonly path: string;
  /** With its `?`, or empty. */
  readonly query: string;
  readonly headers: HeaderList;
  /** Uniform in [0, 1), and the same for every route. */
  readonly draw: number;
}

export type Matcher = (subject: Subject) => boolean;

export function splitAuthority(authority: string): { hostname: string; port: string } {
  const colon = authority.lastIndexOf(":");
  const hasPort = colon > authority.lastIndexOf("]");
  const name = (hasPort ? authority.slice(0, colon) : authority).toLowerCase();
  return {
    hostname: name.endsWith(".") ? name.slice(0, -1) : name,
    port: hasPort ? authority.slice(colon + 1) : "",
  };
}

const PSEUDO_HEADERS: Readonly<Record<string, (subject: Subject) => string>> = {
  ":method": ({ exchange }) => exchange.method,
  ":scheme": ({ exchange }) => exchange.scheme,
  ":authority": ({ exchange }) => exchange.authority,
  ":path": ({ path, query }) => path + query,
};

/** `literal` compares paths, queries and header lines as they were sent, with nothing decoded or joined. */
export function matcher(config: MatchConfig, literal = false): Matcher {
  const {
    listener,
    method,
    host,
    authority,
    server_name,
    client,
    percent,
    headers = {},
    query = {},
  } = config;
  const tests: Matcher[] = [pathMatcher(config, literal)];
  if (listener) tests.push(({ exchange }) => listener.includes(exchange.listener));
  if (method) tests.push(({ exchange }) => method.includes(exchange.method));
  if (host) {
    const patterns = host.map(hostMatcher);
    tests.push((subject) => patterns.some((matches) => matches(subject)));
  }
  if (authority) tests.push(({ exchange }) => fitsAny(authority, exchange.authority));
  if (server_name) tests.push(({ exchange }) => fitsAny(server_name, exchange.connection.serverName ?? ""));
  if (client) {
    const isListed = within(client);
    tests.push(({ exchange }) => isListed(exchange.client));
  }
  if (percent !== undefined) tests.push(({ draw }) => draw * 100 < percent);
  for (const [name, conditions] of Object.entries(headers)) {
    for (const test of conditions) tests.push(headerMatcher(name, test, literal));
  }
  for (const [name, conditions] of Object.entries(query)) {
    for (const passes of conditions.map(valueMatcher))
      tests.push((subject) => passes(parameter(subject.query, name, literal)));
  }
  return tests.length === 1 ? (tests[0] as Matcher) : (subject) => tests.every((test) => test(subject));
}

function headerMatcher(name: string, test: ValueTest, literal: boolean): Matcher {
  const passes = valueMatcher(test);
  if (name.startsWith(":")) return (subject) => passes(PSEUDO_HEADERS[name]?.(subject));
  if (!literal) return ({ headers }) => passes(getHeader(headers, name));
  return ({ headers }) => {
    const lines = headerLines(headers, name);
    if (lines.length === 0) return passes(undefined);
    return test.invert ? lines.every(passes) : lines.some(passes);
  };
}

/** The first value of a query parameter. */
function parameter(query: string, name: string, literal: boolean): string | undefined {
  if (!literal) return new URLSearchParams(query).get(name) ?? undefined;
  const pair = query
    .slice(1)
    .split("&")
    .find((each) => each === name || each.startsWith(`${name}=`));
  return pair?.slice(name.length + 1);
}

function pathMatcher(
  { prefix, starts_with, path, regex, ignore_case }: MatchConfig,
  literal: boolean,
): Matcher {
  if (regex !== undefined) {
    const pattern = compileRegex(regex, ignore_case);
    return (subject) => pattern.matches(subject.path);
  }
  const fold = (text: string): string => (ignore_case ? text.toLowerCase() : text);
  const written = path ?? prefix ?? starts_with ?? "/";
  const wanted = fold(literal ? written : canonical(written));
  if (path !== undefined) return (subject) => fold(subject.path) === wanted;
  if (prefix === undefined || wanted.endsWith("/")) return (subject) => fold(subject.path).startsWith(wanted);
  return (subject) =>
    fold(subject.path).startsWith(wanted) &&
    (subject.path.length === wanted.length || subject.path[wanted.length] === "/");
}

/** A `*` at either end stands for at least one character; alone, it fits anything. */
function fits(pattern: string, name: string): boolean {
  if (pattern === name || pattern === "*") return true;
  if (name.length < pattern.length) return false;
  if (pattern.startsWith("*")) return name.endsWith(pattern.slice(1));
  return pattern.endsWith("*") && name.startsWith(pattern.slice(0, -1));
}

function fitsAny(patterns: readonly string[], name: string): boolean {
  const lower = name.toLowerCase();
  return patterns.some((pattern) => fits(pattern, lower));
}

function hostMatcher(pattern: string): Matcher {
  const { hostname, port } = splitAuthority(pattern);
  return (subject) => fits(hostname, subject.hostname) && (port === "" || port === subject.port);
}

/** An absent value fails every test of its content, inverted or not. */
export function valueMatcher(test: ValueTest): (value: string | undefined) => boolean {
  const inverted = test.invert === true;
  const passes = contentMatcher(test);
  if (passes === undefined) return (value) => ((value !== undefined) === (test.present ?? true)) !== inverted;
  if (test.missing_as_empty) return (value = "") => passes(value) !== inverted;
  return (value) => value !== undefined && passes(value) !== inverted;
}

function contentMatcher(test: ValueTest): ((value: string) => boolean) | undefined {
  if (test.regex !== undefined) {
    const pattern = compileRegex(test.regex, test.ignore_case);
    return (value) => pattern.matches(value);
  }
  if (test.from !== undefined || test.below !== undefined) {
    const { from = -Infinity, below = Infinity } = test;
    return (value) => /^[+-]?\d+$/.test(value) && Number(value) >= from && Number(value) < below;
  }
  const fold = (text: string): string => (test.ignore_case ? text.toLowerCase() : text);
  const wanted = fold(test.exact ?? test.prefix ?? test.suffix ?? test.contains ?? "");
  if (test.exact !== undefined) return (value) => fold(value) === wanted;
  if (test.prefix !== undefined) return (value) => fold(value).startsWith(wanted);
  if (test.suffix !== undefined) return (value) => fold(value).endsWith(wanted);
  if (test.contains !== undefined) return (value) => fold(value).includes(wanted);
  return undefined;
}
