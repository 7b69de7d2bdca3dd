import type { RouteView } from "../../views.ts";
import { byId, h, render } from "../dom.ts";
import { bytes, plural, words } from "../format.ts";
import type { Snapshot } from "../snapshot.ts";
import { empty, figure, table, tag } from "../widgets.ts";

const TITLES = [
  "Route",
  "Upstream.optional",
  "Policies.optional",
  ...["Requests", "Failed", "Saved"].map((title) => `${title}.number`),
  ...["Retries", "Hedges", "From cache", "Fallbacks", "Limited"].map((title) => `${title}.number.optional`),
];

function row({ name, upstreams, policies, last_minute: tally }: RouteView): HTMLElement {
  return h(
    "tr",
    { "data-key": name },
    h("th", { scope: "row" }, name),
    h("td.dim.optional", upstreams.join(", ")),
    h(
      "td.optional",
      policies.map((policy) => tag("plain", words(policy.replace("_after", "")))),
    ),
    figure(tally.requests),
    figure(tally.failed, "bad"),
    figure(tally.saved, "saved"),
    [tally.retries, tally.hedges, tally.cached, tally.fallbacks].map((value) =>
      figure(value, "plain", "optional"),
    ),
    figure(tally.limited, "warn", "optional"),
  );
}

export function showRoutes({ status: { routes, route_count }, cache }: Snapshot): void {
  const caches = routes.some(({ policies }) => policies.includes("cache"));
  render(
    byId("cache"),
    caches &&
      `The cache holds ${plural(cache.entries, "response")}, ${bytes(cache.bytes)} of ${bytes(cache.max_bytes)}`,
  );
  render(
    byId("routes"),
    table("routes", TITLES, h("tbody", routes.map(row))),
    routes.length < route_count &&
      empty(`These are the busiest of ${route_count} routes; weir status lists them all.`),
  );
}
