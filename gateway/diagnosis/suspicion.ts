import type { Exchange } from "../core/exchange.ts";
import type { ExampleRequest, Finding, OpenFinding } from "../core/finding.ts";
import { traceIdOf } from "../core/trace-context.ts";
import type { Reason } from "./cell.ts";
import type { Trouble } from "./troubles.ts";
import { timeOfDay } from "./words.ts";

/** A finding in the making. Rules may still trace it to a deeper cause, or drop it as another's symptom. */
export interface Suspicion extends Omit<OpenFinding, "text"> {
  /** What is seen, as it follows "Since 14:02:10, ". */
  readonly observation: string;
  /** Sentences that follow it, and what the trusted read in their place. */
  readonly remarks: string;
  readonly trustedRemarks?: string;
  /** Roughly, the requests a second that it lets down. */
  readonly harm: number;
  /** How much earlier than `since` it may have begun. */
  readonly doubtMs?: number;
  readonly reason?: Reason | undefined;
  readonly trouble?: Trouble;
  readonly examples: readonly (Exchange | ExampleRequest)[];
}

export const UNCOUNTED = { requests: 0, affected: 0, usual_percent: 0 };

export function identityOf({ kind, suspect, route, upstream }: Omit<OpenFinding, "text">): string {
  // Two routes may each have a `GET /`, and two upstreams the same host.
  const within = kind === "endpoint" || kind === "staging" ? route : kind === "host" ? upstream : "";
  return `${kind}\n${suspect}\n${within}`;
}

export function isExchange(example: Exchange | ExampleRequest): example is Exchange {
  return "attempts" in example;
}

export function toFinding(suspicion: Suspicion): Finding {
  const { kind, suspect, route, upstream, symptom, since, requests, affected, usual_percent } = suspicion;
  const { observation, remarks, trustedRemarks = remarks } = suspicion;
  const textWith = (more: string): string => `Since ${timeOfDay(since)}, ${observation}. ${more}`.trimEnd();
  const examples = suspicion.examples.map((example) =>
    isExchange(example) ? { request_id: example.id, trace_id: traceIdOf(example) ?? null } : example,
  );
  const text = textWith(remarks);
  const details = { text: textWith(trustedRemarks), examples };
  return { kind, suspect, route, upstream, symptom, since, text, requests, affected, usual_percent, details };
}
