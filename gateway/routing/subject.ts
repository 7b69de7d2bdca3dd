import type { MatchConfig } from "../config/schema/match.ts";
import type { Call } from "../proxy/call.ts";
import type { Services } from "../proxy/services.ts";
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

/** A `when` as a test of calls; with none, every call passes. */
export function requestTest(
  when: MatchConfig | undefined,
  { rules, random }: Services,
): (call: Call) => boolean {
  if (when === undefined) return () => true;
  const matches = matcher(when, rules.literalPaths);
  return (call) => matches(subjectOf(call, rules.literalPaths, random()));
}
