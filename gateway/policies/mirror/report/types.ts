/** What `/api/mirrors` serves. Plain data, already redacted; the text in it comes from clients and upstreams. */

/** `missing` and `added` are said of staging. */
export type DifferenceKind = "missing" | "added" | "type" | "value";

export const SKIP_REASONS = {
  dropped: "the copy was not sent",
  production_failed: "production gave no reply of its own",
  staging_failed: "staging gave no whole reply",
  staging_unreadable: "staging's reply alone was a stream, too large, too deep or in an unknown encoding",
  baseline_failed: "the baseline gave no whole reply",
  unstable: "the baseline's status was not production's",
  not_modified: "one side said 304 to a conditional request",
  stream: "the reply was a stream",
  cut: "production's reply was cut short",
  too_large: "the reply was too large",
  too_deep: "the JSON was nested too deeply",
  unknown_encoding: "the reply's encoding is not known",
  busy: "weir had no room to compare it",
} as const;

export type SkipReason = keyof typeof SKIP_REASONS;

export interface Example {
  /** ISO 8601. */
  readonly time: string;
  readonly request_id: string;
  readonly trace_id: string | null;
  readonly method: string;
  readonly target: string;
  readonly curl: string;
  /** The field with its real indexes and keys. */
  readonly path: string;
  /** Shortened text to show as it is; null where that side lacks the field. */
  readonly production: string | null;
  readonly staging: string | null;
}

export interface FieldReport {
  /** `status`, `header:NAME`, `body` for one that is not JSON, or a JSON path as `ignore` takes it. */
  readonly field: string;
  readonly kind: DifferenceKind;
  /** Pairs in which it differed. */
  readonly count: number;
  /** Of the pairs compared. */
  readonly percent: number;
  /** Newest first. */
  readonly examples: readonly Example[];
}

export interface SideReport {
  readonly replies: number;
  /** A 5xx, a cut reply, or none. */
  readonly errors: number;
  readonly error_percent: number;
  /** Time to the reply's headers, over recent replies; null before the first. */
  readonly p50_ms: number | null;
  readonly p99_ms: number | null;
}

export interface MirrorReport {
  readonly route: string;
  readonly upstream: string;
  readonly baseline: string | null;
  /** ISO 8601: the start, or the last reset. */
  readonly since: string;
  /** `matched` + `mismatched`. */
  readonly compared: number;
  readonly matched: number;
  readonly mismatched: number;
  readonly mismatch_percent: number;
  readonly skipped: number;
  readonly skip_reasons: Readonly<Partial<Record<SkipReason, number>>>;
  /** Copies that staging has held for as long as its slowest recent reply took. They are in no other count yet. */
  readonly overdue: number;
  readonly production: SideReport;
  readonly staging: SideReport;
  /** Most frequent first. */
  readonly differences: readonly FieldReport[];
  /** Rare fields that were forgotten to make room. Their pairs still count as mismatched. */
  readonly forgotten_fields: number;
  /** What the baseline has shown to be noise, with the pairs in which it differed there. */
  readonly noise: readonly Pick<FieldReport, "field" | "kind" | "count">[];
  readonly suggested_ignore: readonly string[];
  /** Only on request: the recent pairs in which neither side failed. */
  readonly timings?: readonly Timing[];
}

/** Milliseconds to each reply's headers, and from 1970 to the request. */
export type Timing = readonly [production: number, staging: number, sentAt: number];

export interface MirrorsReply {
  readonly mirrors: readonly MirrorReport[];
}
