/** The process itself: CPU, memory, descriptors and event-loop delay. */
import type { Registry } from "prom-client";
import type { Timer } from "../../clock.ts";
import { type Format, render } from "./exposition.ts";
import type { Metrics } from "./registry.ts";

const BEAT_MS = 100;
let standard: Promise<Registry> | undefined;

/** prom-client's standard set. It has no way to stop, so all gateways in a process share one. */
async function standardMetrics(): Promise<Registry> {
  const { collectDefaultMetrics, Registry } = await import("prom-client");
  const register = new Registry();
  collectDefaultMetrics({ register, eventLoopMonitoringPrecision: BEAT_MS });
  for (const { name } of register.getMetricsAsArray()) {
    // The first kind lists every socket at each scrape; the second cannot be added up over replicas.
    if (/^nodejs_(active|eventloop)_/.test(name)) register.removeSingleMetric(name);
  }
  return register;
}

export async function* scrapeProcess(format: Format): AsyncGenerator<string> {
  standard ??= standardMetrics();
  for (const { name, help, type, values } of await (await standard).getMetricsAsJSON()) {
    yield await render(format, { name, help, type: String(type) }, values);
  }
}

/** Runs on the system's clock, since it measures the real event loop. */
export function observeEventLoop(metrics: Metrics): Timer {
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
