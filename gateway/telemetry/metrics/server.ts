import type { Events } from "../../core/events.ts";
import { REFUSALS, type Refusal } from "../../server/connection.ts";
import type { Listener } from "../../server/listener.ts";
import type { Metrics } from "./registry.ts";

/** Returns the function that counts a refused connection. */
export function observeServer(
  metrics: Metrics,
  events: Events,
  listeners: () => readonly Listener[],
): (listener: string, reason: Refusal) => void {
  const reloads = metrics.counter("config_reloads_total", "Reloads of the config and its certificates.", [
    "result",
  ]);
  const [applied, rejected] = [reloads.of("applied"), reloads.of("rejected")];
  const successful = metrics
    .gauge("config_last_reload_successful", "0 while an old config runs because the newest was rejected.")
    .of();
  successful.value = 1;
  events.subscribe(({ type }) => {
    if (type !== "config_reloaded" && type !== "config_rejected") return;
    (type === "config_reloaded" ? applied : rejected).value++;
    successful.value = Number(type === "config_reloaded");
  });

  const open = metrics.gauge("client_connections", "Open connections from clients.", ["listener"]);
  const refused = metrics.counter(
    "connections_refused_total",
    "Client connections that were closed with no request to answer.",
    ["listener", "reason"],
  );
  const expiry = metrics.gauge(
    "certificate_expiry_timestamp_seconds",
    "When the first of a listener's certificates expires.",
    ["listener"],
  );
  metrics.collect(() => {
    // A listener may keep its name and lose its certificates.
    const secure = listeners().filter(({ settings }) => settings.protocols.tls !== undefined);
    expiry.retain(({ listener }) => secure.some(({ name }) => name === listener));
    for (const { name, connections, settings } of listeners()) {
      const { tls } = settings.protocols;
      open.of(name).value = connections;
      for (const reason of REFUSALS) refused.of(name, reason);
      if (tls !== undefined) expiry.of(name).value = tls.expiresAt / 1000;
    }
  });
  return (listener, reason) => void refused.of(listener, reason).value++;
}
