/** /stats in its three formats. */
import { setImmediate as yieldToRequests } from "node:timers/promises";
import { AggregatorRegistry } from "prom-client";
import { type AdminContext, refuse } from "../../admin/app.ts";
import { compileRegex } from "../../core/regex.ts";
import { CONTENT_TYPES } from "../../telemetry/metrics/exposition.ts";
import type { Stat } from "./stats.ts";

const MAX_FILTER_LENGTH = 500;
/** The event loop is handed back after this many statistics. */
const SLICE = 2000;

function filterOf(pattern: string | undefined): (name: string) => boolean {
  if (pattern === undefined) return () => true;
  if (pattern.length > MAX_FILTER_LENGTH)
    refuse(400, `the filter is longer than ${MAX_FILTER_LENGTH} characters`);
  try {
    const compiled = compileRegex(pattern);
    return (name) => compiled.matcher(name).find();
  } catch (error) {
    return refuse(400, `the filter is not a regular expression: ${(error as Error).message}`);
  }
}

async function select(c: AdminContext, all: Iterable<Stat>): Promise<Stat[]> {
  const matches = filterOf(c.req.query("filter"));
  const usedOnly = c.req.query("usedonly") !== undefined;
  const selected: Stat[] = [];
  let seen = 0;
  for (const stat of all) {
    const { name, value } = stat;
    const used = typeof value === "number" ? value !== 0 : value.counts.some((count) => count > 0);
    if ((used || !usedOnly) && matches(name)) selected.push(stat);
    if (++seen % SLICE === 0) await yieldToRequests();
  }
  return selected;
}

/** Envoy's quantiles cannot be had from buckets, so histograms are in the Prometheus format alone. */
function numbers(stats: readonly Stat[]): { name: string; value: number }[] {
  return stats
    .flatMap(({ name, value }) => (typeof value === "number" ? { name, value } : []))
    .sort((a, b) => (a.name < b.name ? -1 : 1));
}

/** In the form of prom-client's `getMetricsAsJSON`. */
function samplesOf({ family, labels, value }: Stat): object[] {
  if (typeof value === "number") return [{ labels, value }];
  let total = 0;
  const buckets = value.counts.map((count, index) => {
    total += count;
    const le = value.bounds[index] ?? "+Inf";
    return { metricName: `${family}_bucket`, labels: { le, ...labels }, value: total };
  });
  return [
    ...buckets,
    { metricName: `${family}_sum`, labels, value: value.sum },
    { metricName: `${family}_count`, labels, value: total },
  ];
}

async function prometheus(stats: readonly Stat[]): Promise<string> {
  const families = new Map<string, Stat[]>();
  for (const stat of stats) families.get(stat.family)?.push(stat) ?? families.set(stat.family, [stat]);
  let text = "";
  for (const [name, members] of families) {
    const { type } = members[0] as Stat;
    const metric = {
      type,
      name,
      help: "As in Envoy.",
      aggregator: "sum",
      values: members.flatMap(samplesOf),
    };
    // The one way to give prom-client a histogram whose buckets are already counted.
    text += await AggregatorRegistry.aggregate([[metric]]).metrics();
    await yieldToRequests();
  }
  return text;
}

export async function statsReply(c: AdminContext, all: Iterable<Stat>, format = "text"): Promise<Response> {
  if (!["text", "json", "prometheus"].includes(format))
    refuse(400, "the format must be text, json or prometheus");
  const stats = await select(c, all);
  if (format === "prometheus")
    return c.body(await prometheus(stats), 200, { "content-type": CONTENT_TYPES.text });
  if (format === "json") return c.json({ stats: numbers(stats) });
  return c.text(
    numbers(stats)
      .map(({ name, value }) => `${name}: ${value}\n`)
      .join(""),
  );
}
