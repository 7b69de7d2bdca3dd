/** The gateway under test. It has a process to itself, so that its heap and sockets are its own. */

import { ConfigFile } from "../../gateway/app/config-file.ts";
import { ConfigReader } from "../../gateway/cli/reader/reader.ts";
import { parseConfig } from "../../gateway/config/parse.ts";
import type { Attempt } from "../../gateway/core/exchange.ts";
import { launch } from "../support/launch.ts";
import { openDescriptors } from "./descriptors.ts";

const faults: string[] = [];
const reported = new WeakSet<Attempt>();

function audit({ attempts }: { attempts: readonly Attempt[] }) {
  for (const attempt of attempts) {
    if (reported.has(attempt)) faults.push(`an attempt was reported twice: ${JSON.stringify(attempt)}`);
    if (attempt.endedAt === undefined)
      faults.push(`an attempt was reported before its end: ${JSON.stringify(attempt)}`);
    reported.add(attempt);
  }
}

const path = process.argv[2] as string;
// The process that reads a changed file may use the cache that this one must do without.
delete process.env.TSX_DISABLE_CACHE;
const reader = new ConfigReader(path, {});
const file = new ConfigFile(path, () => reader.read());
const gateway = await launch((await file.read()).config, {
  file,
  observer({ exchanges, copies, backgroundFetches, events }) {
    for (const records of [exchanges, copies, backgroundFetches]) records.subscribe(audit);
    events.subscribe((event) => {
      if (event.type === "fault") faults.push(event.error);
      else process.send?.({ event: { ...event, at: Number(process.hrtime.bigint()) / 1e6 } });
    });
  },
});

const answers = {
  addresses: () => ({ url: gateway.url, grpcUrl: gateway.listeners[1]?.url, adminUrl: gateway.adminUrl }),
  apply: (config: unknown) => gateway.apply(parseConfig(config)),
  vitals() {
    globalThis.gc?.();
    const { heapUsed, arrayBuffers } = process.memoryUsage();
    return { heapBytes: heapUsed + arrayBuffers, descriptors: openDescriptors(), faults: faults.splice(0) };
  },
};
export type Question = keyof typeof answers;

process.on(
  "message",
  async ({ id, question, config }: { id: number; question: Question; config: unknown }) => {
    process.send?.({ id, answer: await answers[question](config) });
  },
);
process.on("disconnect", () => process.exit());
