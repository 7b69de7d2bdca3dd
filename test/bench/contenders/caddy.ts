import { freePort, LOOPBACK } from "../harness/ports.ts";
import { findProgram, startServer } from "../harness/processes.ts";
import { scratchDirectory } from "../harness/scratch.ts";
import type { Contender } from "./contender.ts";

function caddyConfig(port: number, hosts: readonly string[]): object {
  const proxy = {
    handler: "reverse_proxy",
    upstreams: hosts.map((dial) => ({ dial })),
    // The default pool is smaller than the load's connections, and would reconnect all the time.
    transport: { protocol: "http", compression: false, keep_alive: { max_idle_conns_per_host: 512 } },
  };
  const server = {
    listen: [`${LOOPBACK}:${port}`],
    automatic_https: { disable: true },
    routes: [{ handle: [proxy] }],
  };
  return {
    admin: { disabled: true, config: { persist: false } },
    logging: { logs: { default: { level: "ERROR" } } },
    apps: { http: { servers: { bench: server } } },
  };
}

export const caddy: Contender = {
  name: "caddy",
  description: "bare `reverse_proxy` with kept-alive upstream connections: no policies, metrics or log",
  missing: () => (findProgram("caddy") === undefined ? "apt install caddy" : undefined),
  async start(scope, { hosts }) {
    const port = await freePort();
    const directory = scratchDirectory(scope, { "caddy.json": JSON.stringify(caddyConfig(port, hosts)) });
    return startServer(scope, {
      command: [findProgram("caddy") ?? "caddy", "run", "--config", "caddy.json"],
      env: { XDG_CONFIG_HOME: directory, XDG_DATA_HOME: directory },
      directory,
      port,
      core: "proxy",
    });
  },
};
