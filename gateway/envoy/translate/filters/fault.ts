import type { Message } from "../reader/message.ts";
import { formatDuration } from "../reader/scalars.ts";
import { STATISTICS } from "../reasons.ts";
import { byName, headerTests } from "../routes/matchers.ts";
import { fraction, type Runtime } from "../runtime.ts";
import type { Settings } from "./settings.ts";

export function fault(config: Message, runtime: Runtime): Settings {
  config.named("HTTPFault").ignore(STATISTICS, "disable_downstream_cluster_stats");
  const key = (field: string, preset: string): string => config.text(field) ?? `fault.http.${preset}`;
  const delay = config.section("delay");
  const abort = config.section("abort");
  const written = {
    delay: delay.milliseconds("fixed_delay"),
    delayPercent: fraction(delay.section("percentage")),
    status: abort.count("http_status"),
    abortPercent: fraction(abort.section("percentage")),
    maxActive: config.count("max_active_faults"),
  };
  const ms = runtime.count(key("delay_duration_runtime", "delay.fixed_duration_ms")) ?? written.delay ?? 0;
  const delayPercent =
    runtime.percentAt(key("delay_percent_runtime", "delay.fixed_delay_percent")) ?? written.delayPercent;
  const status = runtime.count(key("abort_http_status_runtime", "abort.http_status")) ?? written.status;
  const abortPercent =
    runtime.percentAt(key("abort_percent_runtime", "abort.abort_percent")) ?? written.abortPercent;
  const delays = config.has("delay") && ms >= 1 && delayPercent > 0;
  const aborts = config.has("abort") && abortPercent > 0;
  const headers = byName(headerTests(config.children("headers")));
  const cluster = config.text("upstream_cluster");

  const settings = config.yields({
    ...(delays && { delay: formatDuration(ms), delay_percent: delayPercent }),
    ...(aborts && { abort: status, abort_percent: abortPercent }),
    when: headers && { headers },
    max_active: runtime.count(key("max_active_faults_runtime", "max_active_faults")) ?? written.maxActive,
  });
  return (forwarding) => {
    if (cluster !== undefined && forwarding !== undefined && forwarding.cluster === undefined) {
      config.refuse("upstream_cluster", "weir can apply this only to routes that name one cluster");
    }
    return (delays || aborts) && (cluster === undefined || cluster === forwarding?.cluster) ? [settings] : [];
  };
}
