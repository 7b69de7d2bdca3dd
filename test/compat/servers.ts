import { once } from "node:events";
import { createServer, type IncomingHttpHeaders, type RequestListener } from "node:http";
import { type AddressInfo, connect } from "node:net";
import { buffer } from "node:stream/consumers";
import type { Cleanups } from "./program.ts";

export async function listen(cleanups: Cleanups, handle: RequestListener) {
  const server = createServer({ keepAliveTimeout: 0 }, handle).listen(0, "127.0.0.1");
  await once(server, "listening");
  cleanups.push(() => server.close().closeAllConnections());
  const { port } = server.address() as AddressInfo;
  return { port, address: `127.0.0.1:${port}`, url: `http://127.0.0.1:${port}` };
}

/** Keeps what is sent to it, as a collector or a webhook does. */
export async function inbox(cleanups: Cleanups) {
  const received: { path?: string; headers: IncomingHttpHeaders; body: Buffer }[] = [];
  const server = await listen(cleanups, async (request, response) => {
    const body = await buffer(request).catch(() => undefined);
    if (body) received.push({ path: request.url, headers: request.headers, body });
    response.end();
  });
  return { ...server, received, json: () => received.map(({ body }) => JSON.parse(String(body))) };
}

/** An address that refuses connections. A client's socket holds the port, so no other test can take it. */
export async function refusing(cleanups: Cleanups) {
  const { port } = await listen(cleanups, () => {});
  const socket = connect({ port, host: "127.0.0.1", localAddress: "127.0.0.1" }).on("error", () => {});
  await once(socket, "connect");
  // A request that is never answered keeps the connection from timing out.
  socket.write("GET / HTTP/1.1\r\nHost: held\r\n\r\n");
  cleanups.push(() => socket.destroy());
  return `127.0.0.1:${socket.localPort}`;
}

export async function cleanUp(cleanups: Cleanups) {
  for (const cleanup of cleanups.splice(0).reverse()) await cleanup();
}
