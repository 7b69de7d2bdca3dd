import { existsSync } from "node:fs";
import { fileURLToPath } from "node:url";
import { stringify } from "yaml";
import { freePort, LOOPBACK } from "../harness/ports.ts";
import { type Server, startServer } from "../harness/processes.ts";
import type { Scope } from "../harness/scope.ts";
import { scratchDirectory } from "../harness/scratch.ts";
import { verify } from "../load/workloads.ts";
import type { Contender } from "./contender.ts";
import { configOn, failoverKeys, type Section } from "./weir-config.ts";

const MAIN = fileURLToPath(new URL("../../../dist/cli/main.js", import.meta.url));

export interface Weir extends Server {
  adminUrl: string;
}

/** The built command with a config file, as users run it. */
export async function startWeir(scope: Scope, config: Section): Promise<Weir> {
  if (!existsSync(MAIN)) throw new Error("weir is not built: npm run build");
  const port = await freePort();
  const admin = `${LOOPBACK}:${await freePort()}`;
  const adminUrl = `http://${admin}`;
  const file = stringify(
    { listen: `${LOOPBACK}:${port}`, admin, ...config },
    { aliasDuplicateObjects: false },
  );
  const server = await startServer(scope, {
    command: [process.execPath, MAIN, "-c", "weir.yaml"],
    directory: scratchDirectory(scope, { "weir.yaml": file }),
    port,
    core: "proxy",
    isReady: () =>
      verify(adminUrl, { path: "/ready", status: 200 }).then(
        () => true,
        () => false,
      ),
  });
  return { ...server, adminUrl };
}

export const weir: Contender = {
  name: "weir",
  description: "routing, outlier detection, retries, a per-IP limit, all metrics and traces; access log off",
  missing: () => undefined,
  start: (scope, setup) =>
    startWeir(scope, configOn(setup, setup.failover && failoverKeys(setup.hosts, setup.failover))),
};

export const weirWithLog: Contender = {
  name: "weir-log",
  description: "weir with its policies and telemetry, and the access log written to a file",
  missing: () => undefined,
  start: (scope, setup) => startWeir(scope, configOn(setup, { access_log: true })),
};
