import type { Findings } from "../../core/finding.ts";
import type { Metrics } from "./registry.ts";

export function observeFindings(metrics: Metrics, findings: Findings): void {
  const finding = metrics.gauge(
    "finding",
    "1 for each suspect that `weir why` names now. The route is empty if the trouble spans several.",
    ["route", "kind", "suspect"],
  );
  metrics.collect(() => {
    finding.clear();
    for (const { route, kind, suspect } of findings.current) finding.of(route ?? "", kind, suspect).value = 1;
  });
}
