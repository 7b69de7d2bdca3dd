/** Puts a trouble into words, and names its suspect as the numbers alone would have it. */
import { NO_ROUTE } from "../config/schema/index.ts";
import type { Exchange } from "../core/exchange.ts";
import { formatDuration } from "../core/text.ts";
import { OUR_SHORTAGE } from "../upstream/transport/dial.ts";
import { type Place, SLICE_MS } from "./cell.ts";
import {
  add,
  addAll,
  isTiming,
  msOf,
  noCounts,
  quantile,
  type Signal,
  SLOT,
  symptomOf,
  type Timing,
} from "./counts.ts";
import { leader, pool, shareOf, sum } from "./statistics.ts";
import type { Suspicion } from "./suspicion.ts";
import type { Trouble } from "./troubles.ts";
import type { Row } from "./usual.ts";
import { percent, percentOf } from "./words.ts";

/** How much each lets a client down, beside a failure. */
const HARM: Readonly<Record<Signal | "hidden", number>> = {
  failed: 1,
  dropped: 1,
  refused: 0.5,
  denied: 0.5,
  not_found: 0.5,
  invalid: 0.5,
  slow_head: 0.3,
  slow_body: 0.3,
  hidden: 0.2,
};
/** A trouble is within a route or an upstream that has this share of it. */
const NEARLY_ALL = 0.9;

export interface Context {
  readonly since: number;
  /** The slice that has just closed. */
  readonly last: number;
  readonly examples: readonly Exchange[];
  hostsOf(upstream: string): readonly string[];
  isOut(upstream: string, host: string): boolean;
}

export function describe(trouble: Trouble, context: Context): Suspicion {
  const { signal, rows, sample, excess, reason } = trouble;
  const hidden =
    signal === "failed" ? sum(rows, ({ counts }) => counts.now[SLOT.hidden] ?? 0) / excess.affected : 0;
  const seconds = ((context.last - trouble.onset + 1) * SLICE_MS) / 1000;
  const perSecond = (sample.affected - sample.requests * excess.usual) / seconds;
  const route = within(rows, "route");
  const upstream = within(rows, "upstream");
  const { subject, ...suspect } = suspectOf(trouble, route, context);
  const spread =
    suspect.kind === "host" || signal === "dropped" || upstream === null
      ? ""
      : spreadOver(rows, context.hostsOf(upstream));
  const remarks = [
    signal === "dropped" ? shortageIn(context.examples) : "",
    comparison(trouble),
    hidden >= 0.05 ? `Retries and fallbacks hid ${percent(hidden)} of them.` : "",
  ];
  return {
    ...suspect,
    route,
    upstream,
    symptom: symptomOf(signal),
    since: context.since,
    observation: `${percent(shareOf(sample))} of ${subject} ${predicateOf(trouble)}${spread}`,
    remarks: remarks.filter(Boolean).join(" "),
    requests: Math.round(sample.requests),
    affected: Math.round(sample.affected),
    usual_percent: percentOf(shareOf(pool(rows.map(({ past }) => past)))),
    harm: perSecond * (HARM[signal] * (1 - hidden) + HARM.hidden * hidden),
    reason,
    trouble,
    examples: context.examples,
  };
}

function suspectOf(
  { group: { scope, name }, rows, reason, signal }: Trouble,
  route: string | null,
  { hostsOf, isOut }: Context,
): Pick<Suspicion, "kind" | "suspect"> & { subject: string } {
  const upstream = mostAffected(rows, "upstream").key ?? "";
  if (scope === "endpoint") return { kind: scope, suspect: name, subject: name };
  if (scope === "caller") return { kind: scope, suspect: name, subject: `requests from ${name}` };
  // The last host that is still in has no peers to be worse than.
  const hasPeers = hostsOf(upstream).some((host) => host !== name && !isOut(upstream, host));
  if (scope === "host" && (hasPeers || hostsOf(upstream).length < 2))
    return { kind: scope, suspect: name, subject: `requests to ${name} of ${upstream}` };
  if (signal === "dropped" || upstream === "") {
    const subject = scope === "route" && route !== null ? `requests on route ${route}` : "all requests";
    return { kind: "gateway", suspect: String(reason), subject };
  }
  const [only, ...peers] = hostsOf(upstream);
  // An address says more than the name of an upstream that has no other.
  if (
    scope === "upstream" &&
    only !== undefined &&
    peers.length === 0 &&
    rows.every((row) => isAt(row, only))
  )
    return { kind: "host", suspect: only, subject: `requests to ${only}, the only host of ${upstream},` };
  const subject = `requests to ${upstream}${scope === "route" ? ` on route ${name}` : ""}`;
  return { kind: "upstream", suspect: upstream, subject };
}

function isAt({ cell, affected }: Row, host: string): boolean {
  return affected === 0 || cell.place.host === host || cell.place.host === "";
}

function predicateOf({ signal, reason, rows }: Trouble): string {
  if (isTiming(signal))
    return `are slow to ${signal === "slow_head" ? "answer" : "finish"} (${times(rows, signal)})`;
  if (signal === "dropped") return `fail in weir itself with ${reason}`;
  if (signal === "refused") return reason === 429 ? "are refused with 429" : "are refused by a rate limit";
  return `${signal === "failed" ? "fail with" : "get"} ${reason}`;
}

/** The median of the slow requests, and what is usual for their endpoints. */
function times(rows: readonly Row[], timing: Timing): string {
  const [slow, before] = [noCounts(), noCounts()];
  for (const { counts, slowFrom, medianBucket, affected } of rows) {
    if (affected === 0) continue;
    addAll(slow, counts.now.slice().fill(0, SLOT[timing], SLOT[timing] + slowFrom));
    add(before, SLOT[timing] + medianBucket, affected);
  }
  const rounded = (bucket: number): string => formatDuration(Number(msOf(bucket).toPrecision(2)));
  const now = `about ${rounded(quantile(slow, timing, 0.5))}`;
  const usual = quantile(before, timing, 0.5);
  return `${now}, up from ${usual === 0 ? "under 8ms" : rounded(usual)}`;
}

function spreadOver(rows: readonly Row[], hosts: readonly string[]): string {
  const struck = new Set(rows.filter(({ affected }) => affected > 0).map(({ cell }) => cell.place.host));
  const count = hosts.filter((host) => struck.has(host)).length;
  if (count < 2) return "";
  return count < hosts.length
    ? `, on ${count} of ${hosts.length} hosts`
    : `, on ${count === 2 ? "both" : `all ${count}`} hosts`;
}

function shortageIn(examples: readonly Exchange[]): string {
  const attempt = examples
    .flatMap(({ attempts }) => attempts)
    .find(({ detail = "" }) => OUR_SHORTAGE.has(detail));
  return attempt === undefined ? "" : `It is short of sockets or memory (${attempt.detail}).`;
}

/** With its peers if it has any, or else with its own past. */
function comparison({ group: { scope }, rows, others }: Trouble): string {
  if (scope === "host" || scope === "endpoint" || scope === "caller") {
    const shared = scope === "host" ? "upstream" : "route";
    const own = new Set(rows.map(({ cell }) => cell.place[shared]));
    const peers = pool(others.filter(({ cell }) => own.has(cell.place[shared]) && cell.place[scope] !== ""));
    if (peers.requests > 0) return `Other ${scope}s: ${percent(shareOf(peers))}.`;
  }
  const past = pool(rows.map((row) => row.past));
  return past.requests > 0 ? `Before: ${percent(shareOf(past))}.` : "";
}

function mostAffected(rows: readonly Row[], part: keyof Place): { key: string | undefined; share: number } {
  return leader(
    rows,
    ({ cell }) => cell.place[part],
    ({ affected }) => affected,
  );
}

function within(rows: readonly Row[], part: "route" | "upstream"): string | null {
  const { key, share } = mostAffected(rows, part);
  return key && key !== NO_ROUTE && share >= NEARLY_ALL ? key : null;
}
