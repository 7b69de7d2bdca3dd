/** Upstreams on loopback, closed when the test ends. */
import { once } from "node:events";
import { createServer, type IncomingMessage, type ServerResponse } from "node:http";
import { createServer as createTcpServer, type Server, type Socket } from "node:net";
import { onTestFinished } from "vitest";

export interface Seen {
  method: string;
  url: string;
  headers: IncomingMessage["headers"];
  rawHeaders: string[];
  body: Buffer;
}

/** Listens, and keeps track of the server's connections. */
export async function serve<S extends Server>(server: S, port = 0, host = "127.0.0.1") {
  const sockets = new Set<Socket>();
  server.on("connection", (socket) => {
    sockets.add(socket);
    socket.on("error", () => {}).on("close", () => sockets.delete(socket));
  });
  const close = async () => {
    for (const socket of sockets) socket.destroy();
    if (server.listening) await new Promise((resolve) => server.close(resolve));
  };
  onTestFinished(close);
  await once(server.listen(port, host), "listening");
  const bound = (server.address() as { port: number }).port;
  return { server, sockets, close, port: bound, address: `${host}:${bound}` };
}

/** Reads each request whole, records it in `seen`, and then calls `answer`. A number answers with that status. */
export async function backend(
  answer: number | ((reply: ServerResponse, request: Seen, nth: number) => unknown) = 200,
  port = 0,
  host?: string,
) {
  const seen: Seen[] = [];
  const server = createServer({ keepAliveTimeout: 0, maxHeaderSize: 1 << 20 }, (incoming, reply) => {
    const chunks: Buffer[] = [];
    incoming.on("data", (chunk) => chunks.push(chunk));
    incoming.on("end", () => {
      const { method = "", url = "", headers, rawHeaders } = incoming;
      const request = { method, url, headers, rawHeaders, body: Buffer.concat(chunks) };
      seen.push(request);
      if (typeof answer === "number") reply.writeHead(answer).end(`status ${answer}`);
      else answer(reply, request, seen.length);
    });
  });
  return { ...(await serve(server, port, host)), seen };
}

/** Calls `answer` for each request head, with the socket to write any bytes to. */
export async function rawBackend(answer: (socket: Socket, head: string, nth: number) => unknown) {
  const heads: string[] = [];
  const server = createTcpServer((socket) => {
    socket.on("data", (chunk) => {
      const text = chunk.toString("latin1");
      if (/^[A-Z]+ \S+ HTTP\/1\.1\r\n/.test(text)) answer(socket, text, heads.push(text));
    });
  });
  return { ...(await serve(server)), heads };
}

/** An address that refuses connections. Its port stays bound on another loopback address, so nobody takes it. */
export async function deadAddress() {
  const { port } = await serve(createTcpServer());
  return `127.0.0.9:${port}`;
}
