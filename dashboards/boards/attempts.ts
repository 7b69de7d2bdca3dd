/** What the dashboards of routes and of upstreams both ask about attempts. */
import { perSecond, series } from "../kit/promql.ts";

/** An attempt that was called off, such as a hedge's loser, says nothing of its host. */
export const JUDGED = 'result!~"abandoned|cancelled|client_closed|client_timeout|shutting_down"';

export const PHASES = "wait ends at the response headers, and body at the last byte.";

export function meanByPhase(by: string, ...matchers: string[]): string {
  const spent = perSecond(`${by}, phase`, series("weir_attempt_phase_seconds_total", ...matchers));
  const attempts = perSecond(by, series("weir_attempt_duration_seconds_count", ...matchers));
  return `${spent} / ignoring (phase) group_left ${attempts}`;
}
