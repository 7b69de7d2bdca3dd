/** The parts of Envoy's admin API that scripts, probes and dashboards rely on. They serve weir files too. */
import { createRequire } from "node:module";
import { type AdminApp, type AdminContext, adminApp, refuse } from "../../admin/app.ts";
import type { Control } from "../../admin/control.ts";
import { clustersJson, clustersText } from "./clusters.ts";
import { stats } from "./stats.ts";
import { statsReply } from "./stats-reply.ts";
import { Tallies } from "./tallies.ts";

const { version } = createRequire(import.meta.url)("../../../package.json") as { version: string };

function wantsJson(c: AdminContext): boolean {
  return c.req.query("format") === "json";
}

function listenersReply(c: AdminContext, { listeners }: Control): Response {
  const bound = listeners.map(({ name, url }) => ({ name, address: url.replace(/^\w+:\/\//, "") }));
  if (!wantsJson(c)) return c.text(bound.map(({ name, address }) => `${name}::${address}\n`).join(""));
  return c.json({
    listener_statuses: bound.map(({ name, address }) => ({
      name,
      local_address: {
        socket_address: {
          address: address.replace(/^\[|\]?:\d+$/g, ""),
          port_value: Number(address.split(":").at(-1)),
        },
      },
    })),
  });
}

function serverInfo({ ready, startedAt, services }: Control): object {
  const uptime = `${Math.floor((services.clock.wall() - startedAt) / 1000)}s`;
  return {
    version: `weir/${version}`,
    state: ready ? "LIVE" : "DRAINING",
    uptime_current_epoch: uptime,
    uptime_all_epochs: uptime,
    hot_restart_version: "disabled",
    command_line_options: { concurrency: 1 },
  };
}

export function envoyApi(gateway: Control): AdminApp {
  const { records, upstreams } = gateway.services;
  const tallies = new Tallies(records, upstreams, () => gateway.config);
  const app = adminApp()
    .get("/stats", (c) => statsReply(c, stats(gateway, tallies), c.req.query("format")))
    .get("/stats/prometheus", (c) => statsReply(c, stats(gateway, tallies), "prometheus"))
    .get("/clusters", (c) =>
      wantsJson(c) ? c.json(clustersJson(upstreams, tallies)) : c.text(clustersText(upstreams, tallies)),
    )
    .get("/listeners", (c) => listenersReply(c, gateway))
    .get("/server_info", (c) => c.json(serverInfo(gateway)));

  const commands: Record<string, (c: AdminContext) => void> = {
    "/healthcheck/fail": () => gateway.setHealthy(false),
    "/healthcheck/ok": () => gateway.setHealthy(true),
    "/quitquitquit": () => gateway.quit(),
    "/drain_listeners": (c) => {
      // Draining them all would close the very listeners that the caller means to keep.
      if (c.req.query("inboundonly") !== undefined)
        refuse(400, "weir's listeners have no direction, so it cannot drain only the inbound ones");
      gateway.drainListeners(c.req.query("graceful") !== undefined);
    },
  };
  for (const [path, run] of Object.entries(commands)) {
    app.all(path, (c) => {
      if (c.req.method !== "POST")
        return c.text(`Method ${c.req.method} not allowed, POST required.\n`, 405, { allow: "POST" });
      run(c);
      return c.text("OK\n");
    });
  }
  return app;
}
