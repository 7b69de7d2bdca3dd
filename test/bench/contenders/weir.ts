import { execFileSync } from "node:child_process";
import { existsSync } from "node:fs";
import { join } from "node:path";
import { fileURLToPath } from "node:url";
import { stringify } from "yaml";
import { ALLOCATION_PROBE } from "../harness/allocation.ts";
import { freePort, LOOPBACK } from "../harness/ports.ts";
import { type Server, startServer } from "../harness/processes.ts";
import { figure } from "../harness/report.ts";
import type { Scope } from "../harness/scope.ts";
import { scratchDirectory } from "../harness/scratch.ts";
import { SMALL_GET, verify } from "../load/workloads.ts";
import type { Options } from "../options.ts";
import type { Contender, Setup } from "./contender.ts";
import { configOn, failoverKeys, routeTable, type Section } from "./weir-config.ts";

const PROJECT = fileURLToPath(new URL("../../..", import.meta.url));

/** This checkout on this Node, unless given. */
interface Build {
  node?: string;
  folder?: string;
}

export interface Weir extends Server {
  adminUrl: string;
}

/** The built command with a config file, as users run it. */
export async function startWeir(
  scope: Scope,
  config: Section,
  { node = process.execPath, folder = PROJECT, tls }: Build & Pick<Setup, "tls"> = {},
): Promise<Weir> {
  const main = join(folder, "dist/cli/main.js");
  if (!existsSync(main)) throw new Error(`weir is not built: npm run build in ${folder}`);
  const port = await freePort();
  const admin = `${LOOPBACK}:${await freePort()}`;
  const adminUrl = `http://${admin}`;
  const listener = { address: `${LOOPBACK}:${port}`, ...(tls && { tls: { certificates: [tls] } }) };
  const file = stringify({ listeners: [listener], admin, ...config }, { aliasDuplicateObjects: false });
  const server = await startServer(scope, {
    command: [node, ALLOCATION_PROBE, main, "-c", "weir.yaml"],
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

function contender(name: string, description: string, changes: () => Section, build: Build = {}): Contender {
  return {
    name,
    description,
    takesTls: true,
    missing: () => undefined,
    start(scope, setup) {
      const failover = setup.failover && failoverKeys(setup.hosts, setup.failover);
      return startWeir(scope, configOn(setup, { ...failover, ...changes() }), { ...build, tls: setup.tls });
    },
  };
}

const unchanged = (): Section => ({});

export const weir = contender(
  "weir",
  "routing, outlier detection, retries, a per-IP limit, all metrics and traces; access log off",
  unchanged,
);

export const weirWithLog = contender(
  "weir-log",
  "weir with its policies and telemetry, and the access log written to a file",
  () => ({ access_log: true }),
);

export const ROUTE_TABLES = [10, 10_000].map((count) =>
  contender(`weir-${count}-routes`, `weir, with the route under load the last of ${figure(count)}`, () => ({
    routes: routeTable(count, SMALL_GET.path),
  })),
);

/** weir's own config in other processes. */
export function variantsOfWeir({ otherNode: node, otherBuild: folder }: Options): Contender[] {
  const variants = [contender("weir-again", "the same as weir; the two differ only by noise", unchanged)];
  if (node !== undefined) {
    const version = execFileSync(node, ["--version"], { encoding: "utf8" }).trim();
    variants.push(contender("other-node", `weir on Node ${version}`, unchanged, { node }));
  }
  if (folder !== undefined) {
    variants.push(contender("other-build", `the weir that is built in ${folder}`, unchanged, { folder }));
  }
  return variants;
}
