/** The proxy gets one core to itself. The harness, and all that inherits from it, gets the rest. */
import { execFileSync } from "node:child_process";
import { readFileSync } from "node:fs";

function allowedCores(): number[] {
  const list = /Cpus_allowed_list:\s*(\S+)/.exec(readFileSync("/proc/self/status", "utf8"))?.[1] ?? "0";
  return list.split(",").flatMap((range) => {
    const [first = 0, last = first] = range.split("-").map(Number);
    return Array.from({ length: last - first + 1 }, (_, offset) => first + offset);
  });
}

let claimed: { proxy: string; load: string } | undefined;

export function claimCores(): { proxy: string; load: string } {
  if (claimed !== undefined) return claimed;
  const cores = allowedCores();
  const proxy = String(cores.pop());
  claimed = { proxy, load: cores.join(",") || proxy };
  execFileSync("taskset", ["--all-tasks", "--cpu-list", "--pid", claimed.load, String(process.pid)]);
  return claimed;
}
