import type { Sources } from "../sources.ts";
import type { Metrics } from "./registry.ts";

export function observeOverload(metrics: Metrics, { shedder }: Sources): void {
  const shed = metrics
    .counter("requests_shed_total", "Requests that got 503 overloaded because weir itself could not keep up.")
    .of();
  const waiting = metrics.gauge("requests_waiting", "Requests that weir has had no time to start yet.").of();
  metrics.collect(() => {
    shed.value = shedder.shed;
    waiting.value = shedder.waiting;
  });
}
