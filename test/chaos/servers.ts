/** The servers around the gateway. Each can be told to fail in one of several ways. */
import { once } from "node:events";
import { createServer, type IncomingMessage, type ServerResponse } from "node:http";
import { type AddressInfo, createServer as createTcpServer, type Socket } from "node:net";

export const AILMENTS = ["killed", "hung", "resetting", "cutting", "erroring", "slow"] as const;
export type Condition = (typeof AILMENTS)[number] | "well";

export interface Answer {
  status?: number;
  headers?: Record<string, string>;
  body?: string;
  /** Sent in two pieces, with no stated length. */
  trickle?: boolean;
}

/** Nothing else uses this address, and the port is held on 127.0.0.1, so a killed server gets it back. */
const ADDRESS = "127.0.0.2";
const SLOW_MS = 120;

/** `answer` runs for every whole request, even if its reply is then lost: the work was done. */
export async function startServer(answer: (request: IncomingMessage, body: Buffer) => Answer) {
  const placeholder = createTcpServer((socket) => socket.destroy());
  await once(placeholder.listen(0, "127.0.0.1"), "listening");
  const { port } = placeholder.address() as AddressInfo;
  const sockets = new Set<Socket>();
  let condition: Condition = "killed";

  function reply(outgoing: ServerResponse, { status = 200, headers = {}, body = "", trickle }: Answer) {
    if (condition === "hung") return;
    if (condition === "resetting") return void outgoing.socket?.resetAndDestroy();
    if (condition === "erroring") return void outgoing.writeHead(503).end();
    const half = body.length >> 1;
    outgoing.writeHead(status, trickle ? headers : { ...headers, "content-length": body.length });
    if (condition === "cutting") outgoing.write(body.slice(0, half), () => outgoing.destroy());
    else if (trickle)
      outgoing.write(body.slice(0, half), () => setTimeout(() => outgoing.end(body.slice(half)), 20));
    else outgoing.end(body);
  }

  const server = createServer({ keepAliveTimeout: 0 }, (incoming, outgoing) => {
    const chunks: Buffer[] = [];
    incoming.on("data", (chunk) => chunks.push(chunk));
    incoming.on("end", () => {
      const answered = answer(incoming, Buffer.concat(chunks));
      setTimeout(() => reply(outgoing, answered), condition === "slow" ? SLOW_MS : 2);
    });
  });
  server.on("connection", (socket) => {
    sockets.add(socket);
    socket.on("error", () => {}).on("close", () => sockets.delete(socket));
  });

  async function become(next: Condition) {
    const wasKilled = condition === "killed";
    condition = next;
    if (next === "killed" && !wasKilled) {
      server.close();
      for (const socket of sockets) socket.destroy();
      await once(server, "close");
    } else if (next !== "killed" && wasKilled) {
      await once(server.listen(port, ADDRESS), "listening");
    }
  }

  await become("well");
  return {
    address: `${ADDRESS}:${port}`,
    become,
    async close() {
      await become("killed");
      placeholder.close();
    },
  };
}

export type Server = Awaited<ReturnType<typeof startServer>>;
