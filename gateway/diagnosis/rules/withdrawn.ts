/** An upstream that is withdrawn from a split gets no requests, so no numbers show it. It is a suspect while it is out. */
import { explainWithdrawal, type Withdrawal } from "../../core/withdrawal.ts";
import type { Suspicion } from "../suspicion.ts";
import { percentOf } from "../words.ts";

/** Clients no longer notice it, but it waits for a person, as an ejected host does not. */
const HARM = 0.02;

export function suspectWithdrawn(withdrawal: Withdrawal): Suspicion {
  const { route, upstream, since, evidence } = withdrawal;
  return {
    kind: "upstream",
    suspect: upstream,
    route,
    upstream,
    symptom: "out",
    since,
    observation: `${upstream} is withdrawn from route ${route}: ${explainWithdrawal(withdrawal)}`,
    remarks: "It stays out until its hosts or the split change, or an operator restores it.",
    requests: evidence.requests,
    affected: evidence.affected,
    usual_percent: percentOf(evidence.rest_affected / evidence.rest_requests),
    harm: HARM,
    examples: [],
  };
}

/** The failures that led to a withdrawal stay in the numbers for a while, but they are over. */
export function isSettledBy(
  withdrawals: readonly Withdrawal[],
  { kind, route, upstream }: Suspicion,
): boolean {
  return (
    (kind === "upstream" || kind === "host") &&
    withdrawals.some((it) => it.upstream === upstream && it.route === route)
  );
}
