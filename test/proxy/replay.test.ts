import { createServer } from "node:https";
import { createServer as createTcpServer } from "node:net";
import { text } from "node:stream/consumers";
import { expect, it } from "vitest";
import { backend, rawBackend, serve } from "../support/backend.ts";
import { authority } from "../support/certificates.ts";
import { dial } from "../support/client.ts";
import { proxyTo } from "../support/gateway.ts";

/** Half an upload, which the first upstream has taken and failed. The whole is too large to hold. */
async function halfSent(backup: object) {
  const hasty = await rawBackend((socket) => socket.write("HTTP/1.1 503 No\r\nContent-Length: 0\r\n\r\n"));
  const weir = await proxyTo(hasty, {
    upstreams: { backup },
    route: { max_replay_body: 8, fallback: { upstream: "backup" } },
  });
  async function begin() {
    const client = await dial(weir.url);
    client.write("PUT / HTTP/1.1\r\nHost: a\r\nTransfer-Encoding: chunked\r\n\r\n5\r\nfirst\r\n");
    return client;
  }
  async function finish(client: Awaited<ReturnType<typeof dial>>) {
    client.write("5\r\n-rest\r\n0\r\n\r\n");
    const calls = [...weir.running.services.records.inFlight];
    await expect.poll(() => calls.at(-1)?.request.body?.ended).toBe(true);
  }
  return { weir, begin, finish };
}

it("keeps a body whole that outgrows its buffer while the next attempt connects", async () => {
  const { ca, issue } = authority();
  const secure = createServer(issue("127.0.0.1"), async (request, reply) => reply.end(await text(request)));
  const gate = await serve(createTcpServer({ pauseOnConnect: true }));
  const { begin, finish } = await halfSent({ hosts: `https://${gate.address}`, tls: { ca } });
  const client = await begin();
  await expect.poll(() => gate.sockets.size).toBe(1);
  await finish(client);
  secure.emit("connection", [...gate.sockets][0]);

  await client.until("\r\n\r\n");
  expect(client.text).toMatch(/^HTTP\/1.1 200.*first-rest$/s);
});

it("keeps a body whole that outgrows its buffer while the next attempt is queued", async () => {
  let free = () => {};
  const app = await backend((reply, { body }, nth) => {
    if (nth === 1) free = () => void reply.end();
    else reply.end(body);
  });
  const { weir, begin, finish } = await halfSent({ hosts: app.address, max_connections: 1 });
  const occupant = weir.send();
  await expect.poll(() => app.seen).toHaveLength(1);
  const client = await begin();
  await expect.poll(() => weir.running.services.upstreams.get("backup").pending).toBe(1);
  await finish(client);
  free();
  await occupant;

  await client.until("\r\n\r\n");
  expect(client.text).toMatch(/^HTTP\/1.1 200.*first-rest$/s);
});
