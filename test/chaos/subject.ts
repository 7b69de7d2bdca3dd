import { fork } from "node:child_process";
import { once } from "node:events";
import { get } from "node:http";
import { createInterface } from "node:readline";
import type { Readable } from "node:stream";
import { text } from "node:stream/consumers";
import type { Ledger } from "./ledger.ts";

/** Starts the gateway's process, and feeds its access log to the ledger. */
export async function startSubject(config: object, ledger: Ledger) {
  const child = fork(new URL("subject-process.ts", import.meta.url), {
    execArgv: ["--import", "tsx", "--expose-gc"],
    // tsx starts its compiler, and two sockets to it, at the first file that is not in its cache. With no
    // cache that is before the gateway starts, and never at a lazy import, where it would look like a leak.
    env: { ...process.env, TSX_DISABLE_CACHE: "1" },
    stdio: ["ignore", "pipe", "inherit", "ipc"],
  });
  const exited = once(child, "exit");
  createInterface(child.stdout as Readable).on("line", (json) => {
    const line = JSON.parse(json);
    if (line.request_id !== undefined) ledger.log(line);
  });

  async function ask<Answer>(message: object): Promise<Answer> {
    child.send(message, () => {});
    const [answer] = await Promise.race([once(child, "message"), exited]);
    if (typeof answer !== "object" || answer === null)
      throw new Error(`the gateway's process ended with ${answer}`);
    return answer;
  }

  const { url, adminUrl } = await ask<{ url: string; adminUrl: string }>({ config });
  return {
    url,
    reload: (next: object) => ask({ config: next }),
    async vitals() {
      const { faults, ...vitals } = await ask<{ heapBytes: number; descriptors: string[]; faults: string[] }>(
        {},
      );
      for (const fault of faults) ledger.violation(fault);
      return vitals;
    },
    /** A scrape, as a function that sums the series of a name that have a label. A missing name is an error. */
    async metrics() {
      const [reply] = await once(get(`${adminUrl}/metrics`, { agent: false }), "response");
      const lines = (await text(reply)).split("\n");
      return (name: string, label = "") => {
        const series = lines.filter((line) => line.split(/[{ ]/, 1)[0] === `weir_${name}`);
        if (series.length === 0) throw new Error(`there is no metric weir_${name}`);
        return series
          .filter((line) => line.includes(label))
          .reduce((sum, line) => sum + Number(line.split(" ").at(-1)), 0);
      };
    },
    async close() {
      child.kill("SIGKILL");
      await exited;
    },
  };
}

export type Subject = Awaited<ReturnType<typeof startSubject>>;
