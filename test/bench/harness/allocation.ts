/** Bytes that a Node process takes from V8's heap. The contents of buffers lie outside it. */
import { existsSync, readFileSync, rmSync } from "node:fs";
import { join } from "node:path";
import { setTimeout as sleep } from "node:timers/promises";

const TIMEOUT_MS = 20_000;

/** A flag for `node`. */
export const ALLOCATION_PROBE = `--import=${new URL("allocation-probe.js", import.meta.url)}`;

interface Probed {
  pid: number;
  /** Its working directory. */
  directory: string;
}

async function ask({ pid, directory }: Probed): Promise<number> {
  const file = join(directory, "allocated");
  rmSync(file, { force: true });
  process.kill(pid, "SIGUSR2");
  const deadline = performance.now() + TIMEOUT_MS;
  while (!existsSync(file)) {
    if (performance.now() > deadline) throw new Error("the allocation probe did not answer");
    await sleep(5);
  }
  return Number(readFileSync(file, "utf8"));
}

/** `work` returns how many requests it made. */
export async function allocatedPerRequest(server: Probed, work: () => Promise<number>): Promise<number> {
  await ask(server);
  const requests = await work();
  return (await ask(server)) / requests;
}
