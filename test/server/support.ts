import { once } from "node:events";
import type { ServerResponse } from "node:http";
import { type ClientHttp2Session, connect as connectHttp2, type OutgoingHttpHeaders } from "node:http2";
import { createServer } from "node:net";
import { buffer } from "node:stream/consumers";
import { setImmediate } from "node:timers/promises";
import { type ConnectionOptions, connect as connectTls, type TLSSocket } from "node:tls";
import { expect, onTestFinished } from "vitest";
import { parseConfig } from "../../gateway/config/parse.ts";
import { backend, serve } from "../support/backend.ts";
import { dial } from "../support/client.ts";
import type { gateway } from "../support/gateway.ts";

export type Weir = Awaited<ReturnType<typeof gateway>>;

export const GET = "GET / HTTP/1.1\r\nHost: a\r\n\r\n";
export const says = (body: string) => ({ routes: { name: "main", respond: { body } } });
export const portOf = (url: string) => Number(new URL(url).port);

/** A config with the addresses that `gateway` gives, for a reload. */
export const configOf = (config: Record<string, unknown>) =>
  parseConfig({ ...(config.listeners ? {} : { listen: "127.0.0.1:0" }), admin: "127.0.0.1:0", ...config });

/** An address that nobody else will take: its port stays bound on another loopback address. */
export async function spareAddress() {
  return `127.0.0.7:${(await serve(createServer())).port}`;
}

/** Keeps each reply for the test to write, except those to `/quick`. */
export async function holdingBackend() {
  const replies: ServerResponse[] = [];
  const app = await backend((reply, { url }) =>
    url === "/quick" ? reply.end("quick") : replies.push(reply),
  );
  const held = async (nth = 1) => {
    await expect.poll(() => replies.length).toBeGreaterThanOrEqual(nth);
    return replies[nth - 1] as ServerResponse;
  };
  return { ...app, held };
}

export const connections = (weir: Weir) =>
  weir.running.listeners.reduce((sum, each) => sum + each.connections, 0);

/** A connection that the gateway has accepted. */
export async function connected(weir: Weir) {
  const accepted = () => weir.running.listeners[0]?.accepted ?? 0;
  const before = accepted();
  const client = await dial(weir.url);
  await expect.poll(accepted).toBe(before + 1);
  return client;
}

/** Lets the gateway, which shares this process, read what has been written to it on loopback. */
export async function settle() {
  for (let turn = 0; turn < 10; turn++) await setImmediate();
}

/** Moves the clock in steps until `done`, and tells how far. */
export async function advanceUntil(weir: Weir, stepMs: number, done: () => unknown) {
  const start = weir.clock.now();
  await expect
    .poll(async () => (await done()) || (await weir.clock.advance(stepMs)), { interval: 1 })
    .toBeTruthy();
  return weir.clock.now() - start;
}

export function handshake(url: string, options: ConnectionOptions) {
  return new Promise<TLSSocket>((resolve, reject) => {
    const socket = connectTls({ host: "127.0.0.1", port: portOf(url), ...options }, () => resolve(socket));
    onTestFinished(() => void socket.destroy());
    socket.on("error", reject);
  });
}

export async function http2(url: string, options: Parameters<typeof connectHttp2>[1] = {}) {
  const session = connectHttp2(url, { maxSessionMemory: 100, ...options });
  onTestFinished(() => session.destroy());
  session.on("error", () => {});
  await once(session, "remoteSettings");
  return session;
}

export async function send2(
  session: ClientHttp2Session,
  fields: OutgoingHttpHeaders = {},
  upload?: string | Buffer,
) {
  const stream = session.request(fields, { endStream: upload === undefined });
  const seen = { trailers: {} };
  stream.on("trailers", (trailers) => {
    seen.trailers = trailers;
  });
  if (upload !== undefined) stream.end(upload);
  const [headers, flags] = await once(stream, "response");
  const body = await buffer(stream);
  return { status: headers[":status"], headers, flags, body, text: String(body), ...seen };
}
