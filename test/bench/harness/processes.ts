import { spawn } from "node:child_process";
import { closeSync, existsSync, openSync } from "node:fs";
import { delimiter, join } from "node:path";
import { setTimeout as sleep } from "node:timers/promises";
import { ALLOCATION_PROBE } from "./allocation.ts";
import { claimCores } from "./cores.ts";
import { isListening, LOOPBACK } from "./ports.ts";
import type { Scope } from "./scope.ts";

const START_TIMEOUT_MS = 60_000;
const POLL_MS = 5;
const MAX_STDERR_CHARS = 600;

export interface Launch {
  command: readonly string[];
  /** Its working directory, where standard output goes to a file. */
  directory: string;
  port: number;
  core: "proxy" | "load";
  env?: Record<string, string>;
  /** When it counts as started; once `port` accepts connections, unless given. */
  isReady?: () => Promise<boolean>;
}

export interface Server {
  pid: number;
  port: number;
  url: string;
  directory: string;
  startupMs: number;
  /** Whether it is Node with the allocation probe. */
  probed: boolean;
}

const running = new Set<number>();
process.on("exit", () => running.forEach((pid) => void signalGroup(pid, "SIGKILL")));

/** The whole group, since a launcher script may hold the real server as its child. */
function signalGroup(pid: number, signal: NodeJS.Signals): void {
  try {
    process.kill(-pid, signal);
  } catch (error) {
    if ((error as NodeJS.ErrnoException).code !== "ESRCH") throw error;
  }
}

export const freeze = ({ pid }: Server): void => signalGroup(pid, "SIGSTOP");
export const thaw = ({ pid }: Server): void => signalGroup(pid, "SIGCONT");

/** Also looks in /usr/sbin, where Debian puts nginx, off an ordinary user's PATH. */
export function findProgram(name: string): string | undefined {
  const directories = [...(process.env.PATH ?? "").split(delimiter), "/usr/sbin"];
  return directories.map((directory) => join(directory, name)).find(existsSync);
}

export async function startServer(scope: Scope, launch: Launch): Promise<Server> {
  const { command, directory, port, core, env, isReady = () => isListening(port) } = launch;
  const stdout = openSync(join(directory, "stdout.log"), "w");
  const startedMs = performance.now();
  const child = spawn("taskset", ["--cpu-list", claimCores()[core], ...command], {
    cwd: directory,
    env: { ...process.env, ...env },
    stdio: ["ignore", stdout, "pipe"],
    detached: true,
  });
  closeSync(stdout);
  const { pid } = child;
  if (pid === undefined) throw new Error(`could not run ${command[0]}`);

  let stderr = "";
  child.stderr?.on("data", (chunk: Buffer) => {
    stderr = (stderr + chunk).slice(0, MAX_STDERR_CHARS);
  });
  running.add(pid);
  const closed = new Promise((resolve) => child.once("close", () => resolve(running.delete(pid))));
  scope.defer(() => {
    if (running.has(pid)) signalGroup(pid, "SIGKILL");
    return closed;
  });

  while (!(await isReady())) {
    if (!running.has(pid)) throw new Error(`exited at start: ${stderr.trim()}`);
    if (performance.now() - startedMs > START_TIMEOUT_MS) throw new Error(`never ready: ${stderr.trim()}`);
    await sleep(POLL_MS);
  }
  const startupMs = performance.now() - startedMs;
  const probed = command.includes(ALLOCATION_PROBE);
  return { pid, port, url: `http://${LOOPBACK}:${port}`, directory, startupMs, probed };
}
