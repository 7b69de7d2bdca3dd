/** The parts of a bootstrap that are about the process: its admin port, its limits and its housekeeping. */
import { listenAddress, noteSocketOptions } from "./address.ts";
import type { Context } from "./context.ts";
import { extension } from "./reader/extension.ts";
import type { Message } from "./reader/message.ts";
import { LABEL, STATISTICS, TUNING } from "./reasons.ts";

export function noteHousekeeping(root: Message): void {
  root.ignore(LABEL, "node");
  root.ignore(
    "weir's metrics are scraped from the admin port",
    "stats_sinks",
    "stats_flush_interval",
    "stats_flush_on_admin",
  );
  root.ignore(
    STATISTICS,
    "stats_config",
    "deferred_stat_options",
    "enable_dispatcher_stats",
    "stats_server_version_override",
  );
  root.ignore(
    TUNING,
    "watchdog",
    "watchdogs",
    "flags_path",
    "memory_allocator_manager",
    "default_regex_engine",
    "use_tcp_for_dns_lookups",
  );
  if ((root.text("header_prefix") ?? "x-envoy") !== "x-envoy")
    root.refuse("header_prefix", "weir supports only x-envoy here");
  root.ignore("weir logs in its own format", "application_log_config");
  root.ignore("weir exports OTLP over HTTP in its place, to OTEL_EXPORTER_OTLP_ENDPOINT", "tracing");
  root.section("cluster_manager").ignore("ejections go to weir's own log", "outlier_detection");
}

export function admin(root: Message): string | false {
  const config = root.section("admin").named("Admin");
  config.ignore("weir does not log admin requests", "access_log", "access_log_path");
  config.ignore(TUNING, "profile_path", "ignore_global_conn_limit");
  noteSocketOptions(config);
  config.forbid(
    "this guards access, and weir's admin port has rules of its own; remove it to accept them",
    "allow_paths",
  );
  if (config.has("address") && config.section("address").has("pipe")) {
    config.section("address").forbid("weir's admin port needs a socket_address", "pipe");
    return false;
  }
  if (config.has("address")) return listenAddress(config);
  root.note("admin", "with no admin address there are no metrics and no console");
  return false;
}

export function maxConnections(root: Message, { runtime }: Context): number | undefined {
  const manager = root.section("overload_manager").named("OverloadManager");
  const reason = "weir bounds its memory by fixed limits, and sheds no load by heap size";
  manager.ignore(reason, "refresh_interval", "actions", "loadshed_points", "buffer_factory_config");
  let limit = runtime.count("overload.global_downstream_max_connections");
  for (const monitor of manager.children("resource_monitors")) {
    const { type, config } = extension(monitor);
    if (type === "DownstreamConnectionsConfig") limit = config.count("max_active_downstream_connections");
    else {
      monitor.note(undefined, `ignored: ${reason}`);
      monitor.settle();
    }
  }
  return limit && Math.min(limit, 1_000_000_000);
}
