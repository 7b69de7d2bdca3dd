/** What a process and all its descendants have used, read from /proc. */
import { readdirSync, readFileSync, writeFileSync } from "node:fs";

interface Process {
  pid: number;
  parent: number;
}

function readProcess(pid: number): Process[] {
  try {
    const stat = readFileSync(`/proc/${pid}/stat`, "utf8");
    // The name before these fields may hold spaces and brackets.
    const fields = stat.slice(stat.lastIndexOf(")") + 2).split(" ");
    return [{ pid, parent: Number(fields[1]) }];
  } catch {
    // It ended between the listing and the read.
    return [];
  }
}

function processTree(root: number): Process[] {
  const all = readdirSync("/proc").map(Number).filter(Number.isInteger).flatMap(readProcess);
  const tree = all.filter(({ pid }) => pid === root);
  if (tree.length === 0) throw new Error("the process has exited");
  for (const member of tree) tree.push(...all.filter(({ parent }) => parent === member.pid));
  return tree;
}

/** From the scheduler's nanoseconds for each thread. `stat` counts in steps of 10 ms, too coarse for a short round. */
export function cpuSeconds(root: number): number {
  return processTree(root)
    .flatMap(({ pid }) =>
      readdirSync(`/proc/${pid}/task`).map((task) => `/proc/${pid}/task/${task}/schedstat`),
    )
    .reduce((sum, file) => sum + Number.parseInt(readFileSync(file, "utf8"), 10) / 1e9, 0);
}

function statusMiB(root: number, field: string): number {
  const pattern = new RegExp(`${field}:\\s*(\\d+) kB`);
  return processTree(root)
    .map(({ pid }) => Number(pattern.exec(readFileSync(`/proc/${pid}/status`, "utf8"))?.[1] ?? 0))
    .reduce((sum, kiB) => sum + kiB / 1024, 0);
}

export function residentMiB(root: number): number {
  return statusMiB(root, "VmRSS");
}

/** The most that was resident since the start, or since `resetPeak`. */
export function peakMiB(root: number): number {
  return statusMiB(root, "VmHWM");
}

export function resetPeak(root: number): void {
  for (const { pid } of processTree(root)) writeFileSync(`/proc/${pid}/clear_refs`, "5");
}
