/** The two contestants, each started on a file and then known only by its admin port. */
import { spawn } from "node:child_process";
import { once } from "node:events";
import { readFile, rm } from "node:fs/promises";
import { Writable } from "node:stream";
import { loadConfig } from "../../../gateway/cli/load.ts";
import { send } from "../../support/client.ts";
import type { LaunchOptions } from "../../support/launch.ts";
import { launch } from "../../support/launch.ts";
import { until } from "./until.ts";

export interface RunningProxy {
  readonly adminUrl: string;
  stop(): Promise<void>;
}

export async function startEnvoy(program: string, file: string): Promise<RunningProxy> {
  const addressFile = `${file}.admin`;
  await rm(addressFile, { force: true });
  const flags = "--concurrency 1 --disable-hot-restart --file-flush-interval-msec 10 --log-level error";
  const child = spawn(program, ["-c", file, "--admin-address-path", addressFile, ...flags.split(" ")], {
    stdio: ["ignore", "ignore", "pipe"],
  });
  const exited = once(child, "close");
  let complaints = "";
  child.stderr.on("data", (chunk) => {
    complaints += chunk;
  });
  const stop = async () => {
    child.kill("SIGKILL");
    await exited;
  };

  let adminUrl = "";
  try {
    await until("Envoy to be ready", async () => {
      if (child.exitCode !== null) throw new Error(`Envoy did not start: ${complaints.slice(-2000)}`);
      const address = await readFile(addressFile, "utf8").catch(() => "");
      adminUrl = `http://${address}`;
      return address !== "" && (await send(adminUrl, "/ready")).status === 200;
    });
  } catch (error) {
    await stop();
    throw error;
  }
  return { adminUrl, stop };
}

/** An internal error of weir's makes `stop` throw. */
export async function startWeir(file: string, options: LaunchOptions = {}): Promise<RunningProxy> {
  const faults: string[] = [];
  const gateway = await launch((await loadConfig(file)).config, {
    logs: new Writable({ write: (_chunk, _encoding, done) => done() }),
    observer: ({ events }) => events.subscribe((event) => event.type === "fault" && faults.push(event.error)),
    ...options,
  });
  return {
    adminUrl: gateway.adminUrl ?? "",
    async stop() {
      await gateway.close(0);
      if (faults.length > 0) throw new Error(faults.join("\n"));
    },
  };
}

/** Ports by listener name. */
export async function portsOf({ adminUrl }: RunningProxy) {
  const lines = (await send(adminUrl, "/listeners")).text.trim().split("\n");
  return new Map(lines.map((line) => [line.split("::")[0], Number(line.split(":").at(-1))]));
}

/** The counters and gauges whose names match. */
export async function statsOf(
  { adminUrl }: { adminUrl: string },
  filter: string,
): Promise<Record<string, number>> {
  const { text } = await send(adminUrl, `/stats?filter=${encodeURIComponent(filter)}`);
  return Object.fromEntries(
    [...text.matchAll(/^(.+): (\d+)$/gm)].map(([, name, value]) => [name, Number(value)]),
  );
}
