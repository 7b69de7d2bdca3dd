/** The process itself: CPU, memory, descriptors and event-loop delay. */
import { collectDefaultMetrics, Registry } from "prom-client";
import type { Timer } from "../../core/clock.ts";
import type { Format } from "./exposition.ts";
import type { Metrics } from "./registry.ts";

const BEAT_MS = 100;
let standard: Registry | undefined;

/** prom-client's standard set. It has no way to stop, so all gateways in a process share one. */
function standardMetrics(): Registry {
  const register = new Registry();
  collectDefaultMetrics({ register, eventLoopMonitoringPrecision: BEAT_MS });
  for (const { name } of register.getMetricsAsArray()) {
    // The first kind lists every socket at each scrape; the second cannot be added up over replicas.
    if (/^nodejs_(active|eventloop)_/.test(name)) register.removeSingleMetric(name);
  }
  return register;
}

export async function* scrapeProcess(format: Format): AsyncGenerator<string> {
  const text = (await standard?.metrics())?.replaceAll("\n\n", "\n") ?? "";
  // A registry can serve only one format. Here they differ in one thing:
  // OpenMetrics names a counter's family without `_total`.
  yield format === "text" ? text : text.replace(/^(# (?:HELP|TYPE) \w+)_total /gm, "$1 ");
}

/** Runs on the system's clock, since it measures the real event loop. */
export function observeProcess(metrics: Metrics): Timer {
  // Not at the first scrape: the limit on descriptors is read only once, and reading it takes one.
  standard ??= standardMetrics();
  const delay = metrics
    .histogram("event_loop_delay_seconds", "How late a timer ran; every request waits this long too.")
    .of();
  let due = performance.now() + BEAT_MS;
  const timer = setInterval(() => {
    const now = performance.now();
    delay.observe(Math.max(0, now - due) / 1000);
    due = now + BEAT_MS;
  }, BEAT_MS).unref();
  return { cancel: () => clearInterval(timer) };
}
