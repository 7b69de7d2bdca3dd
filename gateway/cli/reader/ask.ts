/**
 * Runs a job in a process of its own. A worker thread would not do: `--max-old-space-size`
 * overrides its cap, and one large allocation past the cap can end the whole process.
 */
import { fork } from "node:child_process";
import { createRequire } from "node:module";
import { extname } from "node:path";
import { fileURLToPath, pathToFileURL } from "node:url";
import { getHeapStatistics } from "node:v8";
import { ConfigError } from "../../config/problems.ts";
import type { Answer, Job } from "./protocol.ts";

const MIB = 2 ** 20;
const HEAP_MIB = { least: 128, most: 2048 };
const TIME_LIMIT_MINUTES = 5;

const EXTENSION = extname(import.meta.url);
const CHILD = fileURLToPath(new URL(`child${EXTENSION}`, import.meta.url));

export function ask(job: Job): Promise<Answer> {
  const heapMiB = heapCap();
  const child = fork(CHILD, {
    execArgv: [...sourceLoader(), `--max-old-space-size=${heapMiB}`],
    serialization: "advanced",
    stdio: ["ignore", "ignore", "ignore", "ipc"],
    timeout: TIME_LIMIT_MINUTES * 60_000,
    killSignal: "SIGKILL",
  });
  // While it parses, it cannot notice that the gateway has gone.
  const end = (): void => void child.kill("SIGKILL");
  process.once("exit", end);
  child.once("close", () => process.off("exit", end));
  return new Promise((resolve, reject) => {
    const fail = (message: string): void => reject(new ConfigError([{ file: job.path, key: [], message }]));
    child.on("error", ({ message }) => fail(`cannot start the process that reads it: ${message}`));
    child.on("message", (message: { answer?: Answer } | null) => {
      // `node --watch` and preloaded agents use the channel too.
      if (message?.answer === undefined) return;
      resolve(message.answer);
      end();
    });
    child.once("close", (status, signal) => {
      if (child.killed) fail(`reading it took over ${TIME_LIMIT_MINUTES} minutes`);
      // V8 aborts when its heap is full.
      else if (signal === "SIGABRT" || status === 134) fail(`reading it takes over ${heapMiB} MiB of memory`);
      else fail(`the process that reads it ended with ${signal ?? `status ${status}`}`);
    });
    // It fails only if the child has gone, which the events above report.
    if (child.connected) child.send(job, () => {});
  });
}

/** No more than the gateway may have itself, and well within what its container has left. */
function heapCap(): number {
  const left = (process.constrainedMemory() || Infinity) - process.memoryUsage.rss();
  const bytes = Math.min(getHeapStatistics().heap_size_limit, left * 0.7);
  return Math.min(Math.max(Math.floor(bytes / MIB), HEAP_MIB.least), HEAP_MIB.most);
}

/** Only a checkout runs from source. */
function sourceLoader(): string[] {
  if (EXTENSION !== ".ts") return [];
  return ["--import", pathToFileURL(createRequire(import.meta.url).resolve("tsx")).href];
}
