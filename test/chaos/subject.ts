import { fork } from "node:child_process";
import { EventEmitter, on, once, setMaxListeners } from "node:events";
import { mkdtemp, rename, rm, writeFile } from "node:fs/promises";
import { get } from "node:http";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { createInterface } from "node:readline";
import type { Readable } from "node:stream";
import { text } from "node:stream/consumers";
import { setTimeout as sleep } from "node:timers/promises";
import type { Ledger } from "./ledger.ts";
import type { HostEvent, Oracle } from "./oracle.ts";
import type { Question } from "./subject-process.ts";

const RELOAD_PATIENCE_MS = 180_000;

/** Starts the gateway's process, and feeds its access log to the ledger and its events to the oracle. */
export async function startSubject(config: object, ledger: Ledger, oracle: Oracle) {
  const folder = await mkdtemp(join(tmpdir(), "weir-chaos-"));
  const path = join(folder, "weir.yaml");
  async function save(next: object) {
    await writeFile(`${path}.new`, JSON.stringify(next, undefined, 1));
    await rename(`${path}.new`, path);
  }
  await save(config);
  const child = fork(new URL("subject-process.ts", import.meta.url), [path], {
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

  const heard = new EventEmitter();
  child.on("message", ({ id, answer, event }: { id?: number; answer?: unknown; event?: HostEvent }) => {
    if (event === undefined) heard.emit(`answer ${id}`, answer);
    else if (event.type.startsWith("host_")) oracle.hear(event);
    else if (event.type === "config_rejected") ended.abort(`a config was rejected: ${JSON.stringify(event)}`);
    else heard.emit(event.type, event);
  });
  const ended = new AbortController();
  setMaxListeners(0, ended.signal);
  child.on("exit", (code, signal) => ended.abort(`the gateway's process ended with ${code ?? signal}`));
  let asked = 0;

  async function ask<Answer>(question: Question, config?: object): Promise<Answer> {
    const id = ++asked;
    child.send({ id, question, config }, () => {});
    const [answer] = await once(heard, `answer ${id}`, ended);
    return answer;
  }

  const { url, grpcUrl, adminUrl } = await ask<Record<"url" | "grpcUrl" | "adminUrl", string>>("addresses");
  return {
    url,
    grpcUrl,
    reload: (next: object) => ask("apply", next),
    /** Leaves it to the gateway to notice. Its number of routes tells this reload from others. */
    async reloadFile(next: { routes: unknown[] }) {
      await save(next);
      const signal = AbortSignal.any([ended.signal, AbortSignal.timeout(RELOAD_PATIENCE_MS)]);
      for await (const [{ routes }] of on(heard, "config_reloaded", { signal }))
        if (routes === next.routes.length) return;
    },
    async pause(ms: number) {
      child.kill("SIGSTOP");
      await sleep(ms);
      child.kill("SIGCONT");
    },
    /** Events and answers come in order, so any answer follows all events so far. */
    catchUp: () => ask("addresses"),
    async vitals() {
      const { faults, ...vitals } = await ask<{ heapBytes: number; descriptors: string[]; faults: string[] }>(
        "vitals",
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
      await rm(folder, { recursive: true });
    },
  };
}

export type Subject = Awaited<ReturnType<typeof startSubject>>;
