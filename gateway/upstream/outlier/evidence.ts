/** From a run of failures to the evidence that people read. */
import { METHODS } from "node:http";
import { CAUSES, type Cause } from "../../core/causes.ts";
import type { EjectionCause, EndpointName, Evidence, Outcome } from "../../core/evidence.ts";
import { type Exchange, OTHER } from "../../core/exchange.ts";

export interface Failure {
  readonly outcome: Outcome;
  readonly cause: Cause;
  readonly exchange: Exchange;
}

/** Names what a run of failures has in common, though those requests have not yet ended and earned it. */
export type NameNow = (exchange: Exchange, common: { endpoint: boolean; caller: boolean }) => void;

/** What a detector measured. */
export interface Finding extends Pick<Evidence, "observed" | "threshold" | "requests"> {
  readonly failures: readonly Failure[];
}

const MAX_FAILURES_KEPT = 10;

export function withFailure(failures: readonly Failure[], failure: Failure): readonly Failure[] {
  return [...failures, failure].slice(-MAX_FAILURES_KEPT);
}

function isLateReply(cause: Cause): boolean {
  return CAUSES[cause].status === 504 && CAUSES[cause].repeat !== "always";
}

/** A failing reply or a late one may be down to what was asked. A connection that fails is the host's own. */
export function mayBeEndpoints({ cause, exchange }: Failure): boolean {
  return exchange.endpointKey !== undefined && (cause === "upstream_error" || isLateReply(cause));
}

export function endpointOf({ route = "", method, endpoint = OTHER }: Exchange): EndpointName {
  // HTTP/2 lets a client make methods up.
  return { route, method: METHODS.includes(method) ? method : OTHER, endpoint };
}

export function evidenceOf({ failures, ...measured }: Finding, nameNow: NameNow | undefined): Evidence {
  return {
    ...measured,
    failures: failures.map(({ outcome }) => outcome),
    causes: failures.map(({ cause }) => cause),
    cause: commonest(failures.map(causeOf)),
    ...sourceOf(failures, nameNow),
  };
}

function causeOf({ outcome, cause }: Failure): EjectionCause {
  return outcome !== "local_failure" && outcome < 500 ? `status_${outcome}` : cause;
}

/** Of equally common ones, the latest. */
function commonest(causes: readonly EjectionCause[]): EjectionCause | undefined {
  const count = (cause: EjectionCause): number => causes.filter((each) => each === cause).length;
  return causes.toSorted((a, b) => count(a) - count(b)).at(-1);
}

function sourceOf(
  failures: readonly Failure[],
  nameNow: NameNow | undefined,
): Pick<Evidence, "endpoint" | "caller"> {
  const requests = [...new Set(failures.map(({ exchange }) => exchange))];
  const [first] = requests;
  // One request shows no pattern, and a host that could not be reached never saw what was asked.
  const unsent = failures.some(({ cause }) => CAUSES[cause].repeat === "always");
  if (first === undefined || requests.length < 2 || unsent) return {};
  const allHave = (key: "endpointKey" | "callerKey"): boolean =>
    first[key] !== undefined && requests.every((each) => each[key] === first[key]);
  const [oneEndpoint, oneCaller] = [allHave("endpointKey"), allHave("callerKey")];
  nameNow?.(first, { endpoint: oneEndpoint, caller: oneCaller });
  const { method, endpoint } = endpointOf(first);
  return {
    ...(oneEndpoint && endpoint !== OTHER && { endpoint: `${method} ${endpoint}` }),
    ...(oneCaller && first.caller !== OTHER && { caller: first.caller }),
  };
}
