import type { MatchConfig, ValueTest } from "../config/schema/match.ts";
import { getHeader, headerLines } from "../core/headers.ts";
import { within } from "../core/networks.ts";
import { compileRegex } from "../core/regex.ts";
import type { Readings, Subject } from "../core/subject.ts";
import { headerReadings, literalParameter, methodReadings, parameterReadings } from "./fields.ts";
import { fits, readAuthority } from "./hosts.ts";
import { canonical } from "./paths.ts";
import { templateMatcher } from "./template.ts";

export const NO = 0;
/** Not as weir reads the request, but as some server does. */
const UNLIKELY = 1;
/** As weir reads the request, but not as every server does. */
export const LIKELY = 2;
export const YES = 3;
export type Verdict = typeof NO | typeof UNLIKELY | typeof LIKELY | typeof YES;

/** Judges a request under one reading of its path, and every reading of the rest. */
export type Matcher = (subject: Subject, path: string) => Verdict;

const verdict = (passes: boolean): Verdict => (passes ? YES : NO);

function verdictOf(readings: Readings, passes: (value: string | undefined) => boolean): Verdict {
  const first = passes(readings[0]);
  for (let i = 1; i < readings.length; i++)
    if (passes(readings[i]) !== first) return first ? LIKELY : UNLIKELY;
  return verdict(first);
}

const PSEUDO_HEADERS: Readonly<Record<string, (subject: Subject, path: string) => string>> = {
  ":method": ({ exchange }) => exchange.method,
  ":scheme": ({ exchange }) => exchange.statedScheme ?? exchange.scheme,
  ":authority": ({ exchange, headers }) => getHeader(headers, "host") ?? exchange.authority,
  ":path": ({ query }, path) => path + query,
};

/** `literal` compares paths, queries and header lines as they were sent, with nothing decoded or joined. */
export function matcher(config: MatchConfig, literal = false): Matcher {
  return allOf(pathMatcher(config, literal), conditions(config, literal));
}

/** Matches as Express and others do, for which `/Login/` is `/login`. `ignore_case: false` keeps case apart. */
export function lenientMatcher(config: MatchConfig): Matcher {
  const fitsPath = pathMatcher({ ...config, ignore_case: config.ignore_case ?? true }, false);
  return allOf(
    (path) => fitsPath(path) || fitsPath(path.endsWith("/") ? path.slice(0, -1) : `${path}/`),
    conditions(config, false),
  );
}

function allOf(fitsPath: (path: string) => boolean, tests: readonly Matcher[]): Matcher {
  return (subject, path) => {
    let least = verdict(fitsPath(path));
    for (let i = 0; least !== NO && i < tests.length; i++) {
      const next = (tests[i] as Matcher)(subject, path);
      if (next < least) least = next;
    }
    return least;
  };
}

function conditions(config: MatchConfig, literal: boolean): Matcher[] {
  const { listener, method, host, authority, server_name, client, percent } = config;
  const tests: Matcher[] = [];
  if (listener) tests.push(({ exchange }) => verdict(listener.includes(exchange.listener)));
  if (method) {
    const isListed = (word = ""): boolean => method.includes(word);
    tests.push((subject) =>
      literal ? verdict(isListed(subject.exchange.method)) : verdictOf(methodReadings(subject), isListed),
    );
  }
  if (host) {
    const patterns = host.map((pattern) => readAuthority(pattern, literal));
    tests.push(({ hostname, port }) =>
      verdict(patterns.some((each) => fits(each.hostname, hostname) && (each.port || port) === port)),
    );
  }
  if (authority) tests.push(({ exchange }) => verdict(fitsAny(authority, exchange.authority)));
  if (server_name)
    tests.push(({ exchange }) => verdict(fitsAny(server_name, exchange.connection.serverName ?? "")));
  if (client) {
    const isListed = within(client);
    tests.push(({ exchange }) => verdict(isListed(exchange.client)));
  }
  if (percent !== undefined) tests.push(({ draw }) => verdict(draw * 100 < percent));
  for (const [name, each] of Object.entries(config.headers ?? {})) {
    if (literal) tests.push(...each.map((test) => literalHeaderMatcher(name, test)));
    else tests.push(headerMatcher(name, passesAll(each)));
  }
  for (const [name, each] of Object.entries(config.query ?? {})) {
    const passes = passesAll(each);
    if (literal) tests.push(({ query }) => verdict(passes(literalParameter(query, name))));
    else tests.push((subject) => verdictOf(parameterReadings(subject, name), passes));
  }
  return tests;
}

function passesAll(tests: readonly ValueTest[]): (value: string | undefined) => boolean {
  const checks = tests.map(valueMatcher);
  return (value) => checks.every((passes) => passes(value));
}

function headerMatcher(name: string, passes: (value: string | undefined) => boolean): Matcher {
  if (name === ":method") return (subject) => verdictOf(methodReadings(subject), passes);
  if (name === ":authority" || name === "host") {
    return ({ exchange, hostname, port }) =>
      verdictOf([exchange.authority, port === "" ? hostname : `${hostname}:${port}`], passes);
  }
  if (name.startsWith(":")) return (subject, path) => verdict(passes(PSEUDO_HEADERS[name]?.(subject, path)));
  return ({ headers }) => verdictOf(headerReadings(headers, name), passes);
}

function literalHeaderMatcher(name: string, test: ValueTest): Matcher {
  const passes = valueMatcher(test);
  if (name.startsWith(":")) return (subject, path) => verdict(passes(PSEUDO_HEADERS[name]?.(subject, path)));
  return ({ headers }) => {
    const lines = headerLines(headers, name);
    if (lines.length === 0) return verdict(passes(undefined));
    return verdict(test.invert ? lines.every(passes) : lines.some(passes));
  };
}

/** The path that a match names, unless it is an expression. */
export function writtenPath({ path, prefix, starts_with, template }: MatchConfig): string {
  return path ?? prefix ?? starts_with ?? template ?? "/";
}

function pathMatcher(config: MatchConfig, literal: boolean): (path: string) => boolean {
  const { regex, ignore_case } = config;
  if (regex !== undefined) {
    const pattern = compileRegex(regex, ignore_case);
    return (path) => pattern.matches(path);
  }
  const wanted = literal ? writtenPath(config) : canonical(writtenPath(config));
  if (!ignore_case) return textMatcher(config, wanted);
  const matches = textMatcher(config, wanted.toLowerCase());
  return (path) => matches(path.toLowerCase());
}

function textMatcher(config: MatchConfig, wanted: string): (path: string) => boolean {
  if (config.template !== undefined) return templateMatcher(wanted);
  if (config.path !== undefined) return (path) => path === wanted;
  if (config.prefix === undefined || wanted.endsWith("/")) return (path) => path.startsWith(wanted);
  return (path) => path.startsWith(wanted) && (path.length === wanted.length || path[wanted.length] === "/");
}

function fitsAny(patterns: readonly string[], name: string): boolean {
  const lower = name.toLowerCase();
  return patterns.some((pattern) => fits(pattern, lower));
}

/** An absent value fails every test of its content, inverted or not. */
export function valueMatcher(test: ValueTest): (value: string | undefined) => boolean {
  const inverted = test.invert === true;
  const passes = contentMatcher(test);
  if (passes === undefined) {
    const { present = true, missing_as_empty: always = false } = test;
    return (value) => ((always || value !== undefined) === present) !== inverted;
  }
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
