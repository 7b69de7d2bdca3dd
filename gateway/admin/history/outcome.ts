import { CAUSES } from "../../core/causes.ts";
import { type Attempt, type Exchange, hasFailed } from "../../core/exchange.ts";

export const OUTCOMES = ["served", "saved", "refused", "failed"] as const;

/** `saved`: something failed, and the client never knew. `refused`: weir blamed the client, or it left. */
export type Outcome = (typeof OUTCOMES)[number];

/** A hedge's loser and an attempt whose client left have causes too, but did nothing wrong. */
export function failedUpstream({ cause }: Attempt): boolean {
  return cause !== undefined && (CAUSES[cause].fault === "host" || CAUSES[cause].fault === "upstream");
}

export function outcomeOf(exchange: Exchange): Outcome {
  if (hasFailed(exchange)) return "failed";
  if (exchange.cause !== undefined) return "refused";
  return exchange.fallback !== undefined || exchange.attempts.some(failedUpstream) ? "saved" : "served";
}

/** A 4xx from a host, or a refusal of weir's in any protocol. A client that leaves mid-reply has had its answer. */
export function isClientError({ status, cause }: Exchange, outcome: Outcome): boolean {
  return outcome !== "failed" && (status >= 400 || (outcome === "refused" && cause !== "client_closed"));
}
