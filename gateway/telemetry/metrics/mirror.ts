import type { CopyResult } from "../../core/exchange.ts";
import type { Records } from "../../core/records.ts";
import type { Metrics } from "./registry.ts";

const COPY_RESULTS: readonly CopyResult[] = [
  "answered",
  "failed",
  "dropped_busy",
  "dropped_body",
  "dropped_no_host",
];
const SIDES = ["production", "staging"] as const;

export function observeMirrors(metrics: Metrics, records: Records): void {
  const copies = metrics.counter(
    "mirror_copies_total",
    "Requests chosen for a mirror, by what became of the copy.",
    ["route", "upstream", "result"],
  );
  const comparisons = metrics.counter(
    "mirror_comparisons_total",
    "Staging's replies set beside production's: match, mismatch or skipped.",
    ["route", "result"],
  );
  const replies = metrics.counter(
    "mirror_replies_total",
    "Each side's replies to compared requests. An error is a 5xx, a cut reply, or none.",
    ["route", "side", "result"],
  );
  const durations = metrics.histogram(
    "mirror_duration_seconds",
    "Each side's time from the whole request to the reply's headers.",
    ["route", "side"],
  );

  records.copies.subscribe(({ exchange, upstream, result }) => {
    if (exchange.route !== undefined) copies.of(exchange.route, upstream, result).value++;
  });

  records.comparisons.subscribe((comparison) => {
    const { route, result } = comparison;
    comparisons.of(route, result).value++;
    for (const side of SIDES) {
      const reply = comparison[side];
      if (reply !== undefined) replies.of(route, side, reply.failed ? "error" : "ok").value++;
      if (reply?.ms !== undefined) durations.of(route, side).observe(reply.ms / 1000);
    }
  });

  metrics.collect(({ routes }) => {
    const comparing = new Set(
      routes.filter(({ mirror }) => mirror.some(({ compare }) => compare)).map(({ name }) => name),
    );
    for (const family of [comparisons, replies, durations])
      family.retain(({ route = "" }) => comparing.has(route));
    for (const { name, mirror } of routes) {
      for (const upstream of mirror.flatMap(({ upstream, compare }) => [upstream, compare?.baseline])) {
        if (upstream !== undefined) for (const result of COPY_RESULTS) copies.of(name, upstream, result);
      }
      if (!comparing.has(name)) continue;
      for (const result of ["match", "mismatch", "skipped"]) comparisons.of(name, result);
      for (const side of SIDES) {
        for (const result of ["ok", "error"]) replies.of(name, side, result);
        durations.of(name, side);
      }
    }
  });
}
