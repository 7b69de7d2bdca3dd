/** A static v3 bootstrap, as the document that a weir file would hold. */
import { listenAddress } from "./address.ts";
import { upstream } from "./clusters/cluster.ts";
import { type Context, LABEL, STATISTICS, TUNING } from "./context.ts";
import type { DataSources } from "./data-sources.ts";
import { listener } from "./listeners/listener.ts";
import { extension } from "./reader/extension.ts";
import type { Message, Part } from "./reader/message.ts";
import { narrowed } from "./routes/route-config.ts";
import { Runtime } from "./runtime.ts";

export function bootstrap(root: Message, sources: DataSources): Part {
  root.named("Bootstrap");
  root.forbid("weir does not speak xDS; it runs static_resources only", "dynamic_resources", "hds_config");
  root.ignore(LABEL, "node");
  root.ignore(
    "weir's metrics are scraped from the admin port",
    "stats_sinks",
    "stats_flush_interval",
    "stats_flush_on_admin",
  );
  root.ignore(STATISTICS, "stats_config", "deferred_stat_options", "enable_dispatcher_stats");
  root.ignore(
    TUNING,
    "watchdog",
    "watchdogs",
    "flags_path",
    "memory_allocator_manager",
    "default_regex_engine",
  );
  root.ignore("weir logs in its own format", "application_log_config");
  root.ignore("weir exports OTLP over HTTP in its place, to OTEL_EXPORTER_OTLP_ENDPOINT", "tracing");
  root.section("cluster_manager").ignore("ejections go to weir's own log", "outlier_detection");

  const resources = root.section("static_resources");
  const secrets = resources.children("secrets");
  const context: Context = {
    sources,
    runtime: new Runtime(root.section("layered_runtime").children("layers")),
    secrets: new Map(secrets.map((secret) => [secret.require("name").text("name") ?? "", secret])),
    upstreams: new Map(),
    limitGroups: new Set(),
  };
  for (const cluster of resources.children("clusters")) {
    const name = cluster.named("Cluster").require("name").text("name") ?? "";
    if (context.upstreams.has(name)) cluster.refuse("name", `another cluster is named "${name}"`);
    context.upstreams.set(name, upstream(cluster, name, context));
  }
  const served = resources.children("listeners").map((each) => ({ each, ...listener(each, context) }));
  if (served.length === 0 && !root.has("dynamic_resources"))
    resources.refuse("listeners", "needs at least one listener");
  const routes = served.flatMap(({ each, listeners, routes }) => {
    if (served.length === 1) return routes;
    // An unnamed listener goes by its address, which port 0 does not make unique.
    for (const [index, part] of listeners.entries()) {
      if (`${part.address}`.endsWith(":0")) part.name ??= `listener-${each.key.at(-1)}${index || ""}`;
    }
    const names = listeners.map(({ name, address }) => name ?? address);
    return routes.map((route) => narrowed(route, { listener: names }, each));
  });
  const document = {
    rules: "envoy",
    listeners: served.flatMap(({ listeners }) => listeners),
    admin: admin(root),
    limits: { max_connections: maxConnections(root, context) },
    upstreams: Object.fromEntries(context.upstreams),
    routes: withDistinctNames(routes),
    access_log: false,
    tracing: context.tracing,
  };
  for (const secret of secrets)
    secret.ignore(
      "no TLS context uses it",
      ...["tls_certificate", "validation_context"].filter((kind) => !secret.asked.has(kind)),
    );
  context.runtime.close();
  return root.yields(document);
}

function admin(root: Message): string | false {
  const config = root.section("admin").named("Admin");
  config.ignore("weir does not log admin requests", "access_log", "access_log_path");
  config.ignore(TUNING, "profile_path", "socket_options", "ignore_global_conn_limit");
  config.forbid(
    "this guards access, and weir's admin port has rules of its own; remove it to accept them",
    "allow_paths",
  );
  if (config.has("address")) return listenAddress(config);
  root.note("admin", "with no admin address there are no metrics and no console");
  return false;
}

function maxConnections(root: Message, { runtime }: Context): number | undefined {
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

/** Envoy lets routes share a name; in weir it is a metric's label. */
function withDistinctNames(routes: Part[]): Part[] {
  const given = new Set(routes.map(({ name }) => name));
  const counts = new Map<unknown, number>();
  for (const route of routes.filter(({ name }) => name !== undefined)) {
    const stem = route.name;
    let count = counts.get(stem) ?? 0;
    if (count > 0) {
      while (given.has(`${stem}-${count + 1}`)) count++;
      route.name = `${stem}-${count + 1}`;
      given.add(route.name);
    }
    counts.set(stem, count + 1);
  }
  return routes;
}
