import { RE2JS } from "re2js";
import type { MatchConfig, ValueTest } from "../config/schema/match.ts";
import { getHeader, type HeaderList } from "../proxy/headers.ts";
import { canonical } from "./paths.ts";

/** What a route can be chosen by. */
export interface Subject {
  readonly listener: string;
  readonly method: string;
  /** Lower case, with no port and no trailing dot. */
  readonly hostname: string;
  readonly port: string;
  /** Canonical. */
  readonly path: string;
  /** With its `?`, or empty. */
  readonly query: string;
  readonly headers: HeaderList;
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

export function matcher(config: MatchConfig): Matcher {
  const { listener, method, host, headers = {}, query = {} } = config;
  const tests: Matcher[] = [pathMatcher(config)];
  if (listener) tests.push((subject) => listener.includes(subject.listener));
  if (method) tests.push((subject) => method.includes(subject.method));
  if (host) {
    const patterns = host.map(hostMatcher);
    tests.push((subject) => patterns.some((matches) => matches(subject)));
  }
  for (const [name, conditions] of Object.entries(headers)) {
    for (const passes of conditions.map(valueMatcher))
      tests.push((subject) => passes(getHeader(subject.headers, name)));
  }
  for (const [name, conditions] of Object.entries(query)) {
    for (const passes of conditions.map(valueMatcher)) {
      tests.push((subject) => passes(new URLSearchParams(subject.query).get(name) ?? undefined));
    }
  }
  return tests.length === 1 ? (tests[0] as Matcher) : (subject) => tests.every((test) => test(subject));
}

function pathMatcher({ prefix, starts_with, path, regex, ignore_case }: MatchConfig): Matcher {
  if (regex !== undefined) {
    const pattern = RE2JS.compile(regex, ignore_case ? RE2JS.CASE_INSENSITIVE : 0);
    return (subject) => pattern.matches(subject.path);
  }
  const fold = (text: string): string => (ignore_case ? text.toLowerCase() : text);
  const wanted = fold(canonical(path ?? prefix ?? starts_with ?? "/"));
  if (path !== undefined) return (subject) => fold(subject.path) === wanted;
  if (prefix === undefined || wanted.endsWith("/")) return (subject) => fold(subject.path).startsWith(wanted);
  return (subject) =>
    fold(subject.path).startsWith(wanted) &&
    (subject.path.length === wanted.length || subject.path[wanted.length] === "/");
}

function hostMatcher(pattern: string): Matcher {
  const { hostname: wanted, port } = splitAuthority(pattern);
  const fixed = wanted.replace("*", "");
  const matchesName = (name: string): boolean => {
    if (wanted === fixed) return name === wanted;
    if (fixed === "") return true;
    return (
      name.length > fixed.length && (wanted.startsWith("*") ? name.endsWith(fixed) : name.startsWith(fixed))
    );
  };
  return (subject) => matchesName(subject.hostname) && (port === "" || port === subject.port);
}

/** An absent value fails every test of its content, inverted or not. */
export function valueMatcher(test: ValueTest): (value: string | undefined) => boolean {
  const inverted = test.invert === true;
  const passes = contentMatcher(test);
  if (passes === undefined) return (value) => ((value !== undefined) === (test.present ?? true)) !== inverted;
  return (value) => value !== undefined && passes(value) !== inverted;
}

function contentMatcher(test: ValueTest): ((value: string) => boolean) | undefined {
  if (test.regex !== undefined) {
    const pattern = RE2JS.compile(test.regex, test.ignore_case ? RE2JS.CASE_INSENSITIVE : 0);
    return (value) => pattern.matches(value);
  }
  const fold = (text: string): string => (test.ignore_case ? text.toLowerCase() : text);
  const wanted = fold(test.exact ?? test.prefix ?? test.suffix ?? test.contains ?? "");
  if (test.exact !== undefined) return (value) => fold(value) === wanted;
  if (test.prefix !== undefined) return (value) => fold(value).startsWith(wanted);
  if (test.suffix !== undefined) return (value) => fold(value).endsWith(wanted);
  if (test.contains !== undefined) return (value) => fold(value).includes(wanted);
  return undefined;
}
