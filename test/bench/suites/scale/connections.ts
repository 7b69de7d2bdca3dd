import { once } from "node:events";
import { connect, type Socket } from "node:net";
import { setTimeout as sleep } from "node:timers/promises";
import { startWeir } from "../../contenders/weir.ts";
import { configOn } from "../../contenders/weir-config.ts";
import { LOOPBACK } from "../../harness/ports.ts";
import type { Scope } from "../../harness/scope.ts";
import { peakMiB, residentMiB } from "../../harness/usage.ts";
import { SMALL_GET } from "../../load/workloads.ts";
import type { Suite } from "../../options.ts";
import { withOrigin } from "../stage.ts";
import { reportFootprint } from "./memory.ts";

const CONNECTIONS = 10_000;
const AT_ONCE = 100;
const TIMEOUT_MS = 10_000;

/** Idle as real ones are: after a request, kept alive. */
async function openIdle(scope: Scope, port: number): Promise<Socket> {
  const socket = connect(port, LOOPBACK);
  scope.defer(() => socket.destroy());
  // A later reset shows as a connection that is no longer held.
  socket.on("error", () => socket.destroy());
  socket.write(`GET ${SMALL_GET.path} HTTP/1.1\r\nHost: bench\r\n\r\n`);
  const [reply] = await once(socket, "data", { signal: AbortSignal.timeout(TIMEOUT_MS) });
  const [statusLine = ""] = String(reply).split("\r\n");
  if (!statusLine.startsWith("HTTP/1.1 200")) throw new Error(`a connection was answered "${statusLine}"`);
  return socket;
}

export const connections: Suite = {
  name: "connections",
  summary: "10,000 idle connections",
  run: (options) =>
    withOrigin(options, (setup) =>
      reportFootprint("connections", async (scope) => {
        const { pid, port } = await startWeir(scope, configOn(setup));
        const before = residentMiB(pid);
        const sockets: Socket[] = [];
        while (sockets.length < CONNECTIONS) {
          sockets.push(...(await Promise.all(Array.from({ length: AT_ONCE }, () => openIdle(scope, port)))));
        }
        await sleep(options.seconds * 1000);
        const held = sockets.filter((socket) => socket.readyState === "open").length;
        if (held < CONNECTIONS) throw new Error(`only ${held} connections stayed open`);
        return { held, before, peak: peakMiB(pid) };
      }),
    ),
};
