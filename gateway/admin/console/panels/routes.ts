import type { RouteView, StatusView } from "../../views.ts";
import { byId, h, render } from "../dom.ts";
import { bytes, count, plural, words } from "../format.ts";
import { restoreButton } from "../restore.ts";
import type { Snapshot } from "../snapshot.ts";
import { describeAlarm } from "../totals.ts";
import { empty, figure, type Tone, table, tag } from "../widgets.ts";

interface Column {
  title: string;
  key: keyof RouteView["last_minute"];
  tone?: Tone;
  /** It shows only if some route has one of these policies, or a count. */
  policies?: readonly string[];
}

const COLUMNS: readonly Column[] = [
  { title: "Requests", key: "requests" },
  { title: "Failed", key: "failed", tone: "bad" },
  { title: "4xx", key: "client_errors", tone: "warn" },
  { title: "Limited", key: "limited", tone: "warn", policies: ["rate_limit"] },
  { title: "Saved", key: "saved", tone: "saved", policies: ["retry", "hedge_after", "fallback"] },
  { title: "Retries", key: "retries", policies: ["retry"] },
  { title: "Hedges", key: "hedges", policies: ["hedge_after"] },
  { title: "From cache", key: "cached", policies: ["cache"] },
  { title: "Fallbacks", key: "fallbacks", policies: ["fallback"] },
];

function troubleOf({ last_minute, failed_in_a_row }: RouteView): [Tone, string] | undefined {
  if (last_minute.requests === 0 && failed_in_a_row > 0)
    return ["bad", failed_in_a_row === 1 ? "last one failed" : `last ${count(failed_in_a_row)} failed`];
  return describeAlarm(last_minute);
}

function withdrawals(route: string, { withdrawn, trusted }: StatusView): HTMLElement[] {
  return withdrawn
    .filter((it) => it.route === route)
    .map((it) =>
      h(
        "div",
        { title: it.why },
        tag("warn", `${it.upstream} withdrawn`),
        trusted && [" ", restoreButton(it)],
      ),
    );
}

function row(
  route: RouteView,
  columns: readonly Column[],
  withPolicies: boolean,
  status: StatusView,
): HTMLElement {
  const { name, upstreams, policies, last_minute } = route;
  const trouble = troubleOf(route);
  return h(
    "tr",
    { "data-key": name },
    h("th", { scope: "row" }, name, trouble && [" ", tag(...trouble)], withdrawals(name, status)),
    h("td.dim.optional", upstreams.join(", ")),
    withPolicies &&
      h(
        "td.optional",
        policies.map((policy) => tag("plain", words(policy.replace("_after", "")))),
      ),
    columns.map(({ key, tone, policies }) => figure(last_minute[key], tone, policies ? "optional" : "")),
  );
}

export function showRoutes({ status, cache }: Snapshot): void {
  const { routes, matching_routes, policies } = status;
  const columns = COLUMNS.filter(
    (column) =>
      (column.policies?.some((policy) => policies.includes(policy)) ?? true) ||
      routes.some(({ last_minute }) => last_minute[column.key] > 0),
  );
  const withPolicies = policies.length > 0;
  const titles = [
    "Route",
    "Upstream.optional",
    ...(withPolicies ? ["Policies.optional"] : []),
    ...columns.map((column) => `${column.title}.number${column.policies ? ".optional" : ""}`),
  ];
  const rows = routes.map((route) => row(route, columns, withPolicies, status));
  render(
    byId("cache"),
    policies.includes("cache") &&
      `the cache holds ${plural(cache.entries, "response")}, ${bytes(cache.bytes)} of ${bytes(cache.max_bytes)}`,
  );
  render(
    byId("routes"),
    rows.length === 0 ? empty("No route matches.") : table("routes", titles, h("tbody", rows)),
    routes.length < matching_routes &&
      empty(`The first ${routes.length} of ${count(matching_routes)} routes. The filter searches them all.`),
  );
}
