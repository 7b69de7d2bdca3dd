/** What is wrong now, and the suspect. `diagnosis/` makes findings; metrics, notices and the API show them. */
import type { Exchange } from "./exchange.ts";

export type FindingKind = "host" | "upstream" | "endpoint" | "caller" | "change" | "staging" | "gateway";

export type Symptom =
  | "failed"
  /** weir itself failed the request, or shed it. */
  | "dropped"
  /** A 429, from weir or from a host. */
  | "refused"
  /** Any other 4xx. */
  | "client_error"
  | "slow_head"
  | "slow_body"
  /** Ejected, or failing its health check. */
  | "out"
  | "differs"
  /** weir's event loop is behind. */
  | "lagging";

export interface ExampleRequest {
  readonly request_id: string;
  readonly trace_id: string | null;
}

/** The part of a finding that anyone may see. */
export interface OpenFinding {
  readonly kind: FindingKind;
  /** The bare address, upstream, endpoint, caller, changed key or differing field; for weir itself, the cause. */
  readonly suspect: string;
  /** Null unless the trouble is within one route; likewise `upstream`. */
  readonly route: string | null;
  readonly upstream: string | null;
  readonly symptom: Symptom;
  /** Milliseconds since 1970. */
  readonly since: number;
  readonly text: string;
  /** The recent requests that were judged, those with the symptom, and the share that used to have it. */
  readonly requests: number;
  readonly affected: number;
  readonly usual_percent: number;
}

export interface Finding extends OpenFinding {
  /** For the trusted alone. Its `text` may quote values of the config. */
  readonly details: { readonly text: string; readonly examples: readonly ExampleRequest[] };
}

export interface Findings {
  /** Worst first. */
  readonly current: readonly Finding[];
  /** The requests that the current findings give as examples. */
  readonly examples: readonly Exchange[];
}

export function openPart({ details: _, ...open }: Finding): OpenFinding {
  return open;
}
