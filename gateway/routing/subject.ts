/** The one reading of a request, which routes, `when` conditions and keys all share. */
import type { MatchConfig } from "../config/schema/match.ts";
import type { Call } from "../core/call.ts";
import type { Random } from "../core/clock.ts";
import { type HeaderList, headerLines } from "../core/headers.ts";
import type { Subject } from "../core/subject.ts";
import { readAuthority } from "./hosts.ts";
import { lenientMatcher, matcher, NO } from "./matcher.ts";
import { canonical, otherReadings, splitTarget } from "./paths.ts";

const NONE: readonly string[] = [];

/** Reads the request, unless an earlier stage has and nothing has rewritten it since. */
export function subjectOf(call: Call, literal: boolean, draw = 0): Subject {
  const { target, headers } = call.request;
  if (call.subject?.target !== target || call.subject.headers !== headers) call.subject = read(call, literal);
  return draw === 0 ? call.subject : { ...call.subject, draw };
}

/** A request's headers with the two lines that ask for its upgrade, which are otherwise kept apart. */
export function withUpgrade({ exchange, request: { headers, upgrade } }: Call): HeaderList {
  if (upgrade === undefined) return headers;
  const asSent = (name: string): HeaderList => [name, headerLines(exchange.headers, name).join(",")];
  return [...headers, ...asSent("connection"), ...asSent("upgrade")];
}

function read(call: Call, literal: boolean): Subject {
  const { exchange, request } = call;
  const { target } = request;
  const { path: sent, query } = splitTarget(target);
  const { hostname, port } = readAuthority(exchange.authority, literal);
  const path = literal ? sent : canonical(sent);
  const otherPaths = literal ? NONE : endsInSpace(target) ? undefined : otherReadings(path);
  return {
    exchange,
    target,
    hostname,
    port,
    path,
    otherPaths,
    query,
    headers: literal ? withUpgrade(call) : request.headers,
    draw: 0,
    parameters: undefined,
  };
}

/** Python's servers take these two bytes for spaces, and cut them off. In UTF-8 neither follows ASCII. */
function endsInSpace(target: string): boolean {
  return target.charCodeAt(target.length - 1) > 0x7f && /[!-~][\x85\xa0]+$/.test(target);
}

export interface MatchOptions {
  /** Paths and queries are matched as text, whatever a server may make of them. */
  readonly literalPaths: boolean;
  readonly random: Random;
}

/**
 * A guard's `when` as a test of calls; with none, every call passes.
 * A call passes if any server could read it as one that matches.
 */
export function requestTest(
  when: MatchConfig | undefined,
  { literalPaths, random }: MatchOptions,
): (call: Call) => boolean {
  if (when === undefined) return () => true;
  const matches = literalPaths ? matcher(when, true) : lenientMatcher(when);
  return (call) => {
    const subject = subjectOf(call, literalPaths, when.percent === undefined ? 0 : random());
    if (matches(subject, subject.path) !== NO) return true;
    return subject.otherPaths?.some((path) => matches(subject, path) !== NO) ?? true;
  };
}
