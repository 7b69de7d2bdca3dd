/** Closed-loop load: as many requests as the proxy will take. */
import { execFile } from "node:child_process";
import { fileURLToPath } from "node:url";
import { promisify } from "node:util";
import { verify, type Workload } from "./workloads.ts";

const SCRIPT = fileURLToPath(new URL("wrk.lua", import.meta.url));
/** What an optimising compiler needs when it shares its core with the proxy. */
const WARM_UP_SECONDS = 6;
/** Load before each round that is not counted: a proxy's pools and heap shrink while the others take their turns. */
export const LEAD_IN_SECONDS = 1;

export interface Totals {
  requests: number;
  bytes: number;
  /** Replies with a status of 400 or more. */
  errorReplies: number;
  socketErrors: number;
}

export function checkTotals(
  { requests, bytes, errorReplies, socketErrors }: Totals,
  workload: Workload,
): void {
  const wrongReplies = workload.status < 400 ? errorReplies : requests - errorReplies;
  if (requests === 0) throw new Error("no request was answered");
  if (socketErrors > 0) throw new Error(`${socketErrors} socket errors`);
  if (wrongReplies > 0) throw new Error(`${wrongReplies} of ${requests} replies were not ${workload.status}`);
  if (bytes < requests * (workload.replyBytes ?? 0))
    throw new Error("replies were shorter than the upstream's");
}

/** Returns the number of requests answered. With `keyPrefix`, each carries an `x-key` of its own. */
export async function runWrk(
  url: string,
  workload: Workload,
  seconds: number,
  keyPrefix?: string,
): Promise<number> {
  const { stdout } = await promisify(execFile)("wrk", [
    ...["-t1", `-c${workload.connections}`, `-d${seconds}s`, "--timeout", "10s", "-s", SCRIPT],
    ...[url + workload.path, "--", String(workload.sendBytes ?? 0)],
    ...(keyPrefix === undefined ? [] : [keyPrefix]),
  ]);
  const totals: Totals = JSON.parse(stdout.slice(stdout.lastIndexOf("{")));
  checkTotals(totals, workload);
  return totals.requests;
}

/** Lets compilers and connection pools settle before anything is counted. */
export async function warmUp(url: string, workload: Workload): Promise<void> {
  await verify(url, workload);
  await runWrk(url, workload, WARM_UP_SECONDS);
}
