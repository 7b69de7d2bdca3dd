import type { IncomingMessage, ServerResponse } from "node:http";
import { Readable } from "node:stream";
import { request } from "undici";
import type { Contender, Setup } from "../contenders/contender.ts";
import { lineUp } from "../contenders/index.ts";
import { weir } from "../contenders/weir.ts";
import { table, target } from "../harness/report.ts";
import { interleave, summaryOf } from "../harness/rounds.ts";
import { scoped } from "../harness/scope.ts";
import { peakMiB, resetPeak, residentMiB } from "../harness/usage.ts";
import { MIB } from "../load/workloads.ts";
import type { Suite } from "../options.ts";
import { startScriptedHost } from "../servers/scripted.ts";
import { withOrigin } from "./stage.ts";

const TRANSFER_BYTES = 1024 * MIB;
const MAX_RISE_MIB = 100;
const TIMEOUT_MS = 120_000;
const COLUMNS = { upload: "Rise after the upload, MiB", both: "And after the download, MiB" };
const HEADERS = { "content-length": String(TRANSFER_BYTES), "content-type": "application/octet-stream" };

function gibibyte(): Readable {
  return Readable.from(Array<Buffer>(TRANSFER_BYTES / MIB).fill(Buffer.alloc(MIB)), { objectMode: false });
}

async function countBytes(body: AsyncIterable<Buffer>): Promise<number> {
  let bytes = 0;
  for await (const chunk of body) bytes += chunk.length;
  return bytes;
}

/** In place of nginx, which cannot say how much of an upload arrived without storing it. */
function answer(incoming: IncomingMessage, outgoing: ServerResponse): void {
  if (incoming.method === "GET") {
    gibibyte().pipe(outgoing.writeHead(200, HEADERS));
    return;
  }
  countBytes(incoming).then(
    (bytes) => outgoing.end(String(bytes)),
    () => outgoing.destroy(),
  );
}

async function move(url: string, method: "GET" | "PUT"): Promise<void> {
  const { statusCode, body } = await request(url, {
    method,
    ...(method === "PUT" && { body: gibibyte(), headers: HEADERS }),
    signal: AbortSignal.timeout(TIMEOUT_MS),
  });
  const bytes = method === "PUT" ? Number(await body.text()) : await countBytes(body);
  if (statusCode !== 200) throw new Error(`the ${method} gave status ${statusCode}`);
  if (bytes !== TRANSFER_BYTES) throw new Error(`the ${method} moved ${bytes} of ${TRANSFER_BYTES} bytes`);
}

/** A new process each time: one that has grown already would show no rise. */
function measureRise({ start }: Contender, setup: Setup): Promise<Record<keyof typeof COLUMNS, number>> {
  return scoped(async (scope) => {
    const host = await startScriptedHost(scope, answer);
    const { pid, url } = await start(scope, { ...setup, hosts: [host.address] });
    resetPeak(pid);
    const before = residentMiB(pid);
    await move(url, "PUT");
    const upload = peakMiB(pid) - before;
    await move(url, "GET");
    return { upload, both: peakMiB(pid) - before };
  });
}

export const transfer: Suite = {
  name: "transfer",
  summary: "rise of peak memory over a 1 GiB upload and a 1 GiB download",
  run: (options) =>
    withOrigin(options, async (setup) => {
      // The target is weir's alone, so peers run only when they are named.
      const contenders = lineUp({ ...options, contenders: options.contenders ?? [weir.name] });
      const results = await interleave(
        "1 GiB each way",
        options.rounds,
        contenders.map((contender) => ({
          name: contender.name,
          prepare: async () => () => measureRise(contender, setup),
        })),
      );
      table(results, COLUMNS);
      const worst = summaryOf(results, weir.name, "both").high;
      target(
        `weir rises by under ${MAX_RISE_MIB} MiB in every round`,
        worst,
        " MiB",
        (rise) => rise < MAX_RISE_MIB,
      );
    }),
};
