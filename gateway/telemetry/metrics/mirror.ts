import type { Records } from "../records.ts";
import type { Metrics } from "./registry.ts";

export function observeMirrors(metrics: Metrics, records: Records): void {
  const copies = metrics.counter(
    "mirror_copies_total",
    "Requests chosen for a mirror, by what became of the copy.",
    ["route", "upstream", "result"],
  );

  records.copies.subscribe(({ exchange, upstream, result }) => {
    if (exchange.route !== undefined) copies.of(exchange.route, upstream, result).value++;
  });

  metrics.collect(({ routes }) => {
    for (const { name, mirror } of routes) {
      for (const { upstream } of mirror) {
        for (const result of ["answered", "failed", "dropped_busy", "dropped_body", "dropped_no_host"])
          copies.of(name, upstream, result);
      }
    }
  });
}
