import type { MatchConfig } from "../config/schema/match.ts";
import type { Call } from "../core/call.ts";
import type { Random } from "../core/clock.ts";
import { matcher, type Subject, splitAuthority } from "./matcher.ts";
import { canonical, splitTarget } from "./paths.ts";

export function subjectOf({ exchange, request }: Call, literal: boolean, draw: number): Subject {
  const { path, query } = splitTarget(request.target);
  const { hostname, port } = splitAuthority(exchange.authority);
  return {
    exchange,
    hostname,
    port,
    path: literal ? path : canonical(path),
    query,
    headers: request.headers,
    draw,
  };
}

export interface MatchOptions {
  /** Paths and queries are matched as text, whatever a server may make of them. */
  readonly literalPaths: boolean;
  readonly random: Random;
}

/** A `when` as a test of calls; with none, every call passes. */
export function requestTest(
  when: MatchConfig | undefined,
  { literalPaths, random }: MatchOptions,
): (call: Call) => boolean {
  if (when === undefined) return () => true;
  const matches = matcher(when, literalPaths);
  return (call) => matches(subjectOf(call, literalPaths, random()));
}
