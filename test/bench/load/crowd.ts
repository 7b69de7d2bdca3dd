/**
 * A closed loop on very many connections, in which any status is an answer. All are opened before
 * the first request, since a proxy that is already overloaded would take few of them.
 */
import { once } from "node:events";
import { connect, type Socket } from "node:net";
import { setTimeout as sleep } from "node:timers/promises";
import { LOOPBACK } from "../harness/ports.ts";
import { scoped } from "../harness/scope.ts";

/** Long enough for queues to fill, and for a proxy to decide that it is overloaded. */
const LEAD_IN_MS = 3000;

/** Replies a second. */
export interface Rates {
  good: number;
  bad: number;
}

export function crowd(port: number, path: string, connections: number, seconds: number): Promise<Rates> {
  return scoped(async (scope) => {
    const request = Buffer.from(`GET ${path} HTTP/1.1\r\nHost: bench\r\n\r\n`);
    const sockets: Socket[] = [];
    let counts = { good: 0, bad: 0 };
    let closed = 0;
    scope.defer(() => sockets.forEach((socket) => void socket.destroy()));
    while (sockets.length < connections) {
      const socket = connect(port, LOOPBACK);
      sockets.push(socket);
      await once(socket, "connect");
      socket.on("error", () => {}).on("close", () => closed++);
      onReplies(socket, (status) => {
        counts[status === 200 ? "good" : "bad"]++;
        socket.write(request);
      });
    }
    for (const socket of sockets) socket.write(request);
    await sleep(LEAD_IN_MS);

    counts = { good: 0, bad: 0 };
    const startedMs = performance.now();
    await sleep(seconds * 1000);
    const elapsed = (performance.now() - startedMs) / 1000;
    if (closed > 0) throw new Error(`${closed} of ${connections} connections were closed`);
    return { good: counts.good / elapsed, bad: counts.bad / elapsed };
  });
}

/** Every reply here states its length. */
function onReplies(socket: Socket, listener: (status: number) => void): void {
  let text = "";
  socket.on("data", (chunk: Buffer) => {
    text += chunk.toString("latin1");
    const headEnd = text.indexOf("\r\n\r\n");
    if (headEnd === -1) return;
    const length = Number(/^content-length: *(\d+)/im.exec(text)?.[1] ?? 0);
    if (text.length < headEnd + 4 + length) return;
    const status = Number(text.slice(9, 12));
    text = "";
    listener(status);
  });
}
