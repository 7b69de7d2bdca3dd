/** The gateway under test. It has a process to itself, so that its heap and sockets are its own. */

import type { Gateway } from "../../gateway/app/gateway.ts";
import { parseConfig } from "../../gateway/config/parse.ts";
import type { Attempt } from "../../gateway/core/exchange.ts";
import { launch } from "../support/launch.ts";
import { openDescriptors } from "./descriptors.ts";

let gateway: Gateway | undefined;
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

process.on("message", async ({ config }: { config?: unknown }) => {
  if (config === undefined) {
    globalThis.gc?.();
    const { heapUsed, arrayBuffers } = process.memoryUsage();
    process.send?.({
      heapBytes: heapUsed + arrayBuffers,
      descriptors: openDescriptors(),
      faults: faults.splice(0),
    });
    return;
  }
  await gateway?.apply(parseConfig(config));
  gateway ??= await launch(parseConfig(config), {
    observer({ exchanges, copies, backgroundFetches, events }) {
      for (const records of [exchanges, copies, backgroundFetches]) records.subscribe(audit);
      events.subscribe((event) => event.type === "fault" && faults.push(event.error));
    },
  });
  process.send?.({ url: gateway.url, adminUrl: gateway.adminUrl });
});
process.on("disconnect", () => process.exit());
