/** A static v3 bootstrap, as the document that a weir file would hold. */
import { applyAutoSni } from "./clusters/auto-sni.ts";
import { upstream } from "./clusters/cluster.ts";
import type { Context } from "./context.ts";
import type { DataSources } from "./data-sources.ts";
import { refuseOtherConnectionFacts } from "./filters/access.ts";
import { LimitGroups } from "./filters/limit-groups.ts";
import { listener } from "./listeners/listener.ts";
import { CLIENT_LIMITS } from "./listeners/manager.ts";
import { admin, maxConnections, noteHousekeeping } from "./process.ts";
import type { Message, Part } from "./reader/message.ts";
import { narrowed } from "./routes/route-config.ts";
import { Runtime } from "./runtime.ts";

export function bootstrap(root: Message, sources: DataSources): Part {
  root.named("Bootstrap");
  root.forbid("weir does not speak xDS; it runs static_resources only", "dynamic_resources", "hds_config");
  noteHousekeeping(root);
  const resources = root.section("static_resources");
  const secrets = resources.children("secrets");
  const context: Context = {
    sources,
    runtime: new Runtime(root.section("layered_runtime").children("layers")),
    secrets: new Map(secrets.map((secret) => [secret.require("name").text("name") ?? "", secret])),
    upstreams: new Map(),
    limitGroups: new LimitGroups(root.data("static_resources")),
  };
  for (const cluster of resources.children("clusters")) {
    const name = cluster.named("Cluster").require("name").text("name") ?? "";
    if (context.upstreams.has(name)) cluster.refuse("name", `another cluster is named "${name}"`);
    context.upstreams.set(name, upstream(cluster, name, context));
  }
  if (!resources.has("listeners") && !root.has("dynamic_resources"))
    resources.refuse("listeners", "needs at least one listener");
  const { listeners, routes } = served(resources.children("listeners"), context);
  for (const cluster of resources.children("clusters"))
    applyAutoSni(cluster, context.upstreams.get(cluster.text("name") ?? "") ?? {}, routes);
  dropIdleRetryCaps(context.upstreams, listeners, routes);
  const document = root.yields({
    rules: "envoy",
    listeners,
    admin: admin(root),
    limits: { ...CLIENT_LIMITS, max_connections: maxConnections(root, context) },
    access_log: false,
    tracing: context.tracing,
    upstreams: Object.fromEntries(context.upstreams),
    routes: withDistinctNames(routes),
  });
  for (const secret of secrets) {
    const unused = ["tls_certificate", "validation_context"].filter((kind) => !secret.asked.has(kind));
    secret.ignore("no TLS context uses it", ...unused);
  }
  context.limitGroups.close();
  context.runtime.close();
  return document;
}

/** weir has one list of routes, so among several listeners each route says whose it is. */
function served(messages: Message[], context: Context): { listeners: Part[]; routes: Part[] } {
  const all = messages.map((message, index) => {
    const { listeners, routes } = listener(message, context);
    refuseOtherConnectionFacts(message, listeners, routes);
    if (messages.length === 1) return { listeners, routes };
    // An unnamed listener goes by its address, which port 0 does not make unique.
    for (const [place, part] of listeners.entries()) {
      if (`${part.address}`.endsWith(":0"))
        part.name ??= `listener-${index + 1}${place > 0 ? `-${place + 1}` : ""}`;
    }
    const names = listeners.map(({ name, address }) => name ?? address);
    return { listeners, routes: routes.map((route) => narrowed(route, { listener: names }, message)) };
  });
  return {
    listeners: all.flatMap(({ listeners }) => listeners),
    routes: all.flatMap(({ routes }) => routes),
  };
}

/** Every cluster caps its retries, which is worth saying only in a file where something can retry. */
function dropIdleRetryCaps(upstreams: Map<string, Part>, listeners: Part[], routes: Part[]): void {
  const clientsMayAsk = listeners.some(({ envoy }) => (envoy as Part).internal_addresses);
  if (clientsMayAsk || routes.some(({ retry }) => retry)) return;
  for (const each of upstreams.values()) delete each.concurrent_retries;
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
