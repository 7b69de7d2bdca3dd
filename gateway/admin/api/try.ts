/** The console's "try it": one request through the gateway's own listener, and never to anywhere else. */
import { once } from "node:events";
import { type ClientRequest, type IncomingMessage, request as plainRequest } from "node:http";
import { z } from "zod";
import type { Exchange } from "../../core/exchange.ts";
import { getHeader } from "../../core/headers.ts";
import { UNIX_PEER } from "../../core/networks.ts";
import { redactHeaders } from "../../core/redact.ts";
import type { Sources } from "../../telemetry/sources.ts";
import { type AdminApp, adminApp, refuse } from "../app.ts";
import type { Control } from "../control.ts";
import type { TryView } from "../views.ts";
import { requestView } from "./requests.ts";

const MAX_TRIES = 8;
export const MAX_TRY_BYTES = 256 * 1024;
const HEADERS_MS = 60_000;
/** An endless stream shows its beginning. */
export const BODY_MS = 2000;
const RECORD_MS = 1000;

const trySchema = z.strictObject({
  listener: z.string().optional(),
  method: z
    .string()
    .toUpperCase()
    .refine((method) => method !== "CONNECT", "CONNECT cannot be tried")
    .default("GET"),
  path: z.string().startsWith("/", 'a path starts with "/"'),
  headers: z.record(z.string(), z.string()).default({}),
  body: z.string().optional(),
});
type TryRequest = z.output<typeof trySchema>;

export function tryApi(gateway: Control): AdminApp {
  let running = 0;
  return adminApp().post("/api/try", async (c) => {
    const input = await readTryRequest(c.env.incoming);
    const listener = gateway.listeners.find(({ name }) => name === (input.listener ?? name));
    if (listener === undefined) refuse(400, `there is no listener named "${input.listener}"`);
    if (running >= MAX_TRIES) refuse(429, `${MAX_TRIES} requests are being tried already`);
    running++;
    try {
      return c.json(await follow(await begin(listener, input), gateway.services));
    } finally {
      running--;
    }
  });
}

/** Up to MAX_TRY_BYTES of a body, and whether that was all of it. */
async function readSome(message: IncomingMessage): Promise<{ text: string; whole: boolean }> {
  const chunks: Buffer[] = [];
  let size = 0;
  let whole = false;
  try {
    for await (const chunk of message.iterator({ destroyOnReturn: false })) {
      chunks.push(chunk as Buffer);
      size += (chunk as Buffer).length;
      if (size > MAX_TRY_BYTES) break;
    }
    whole = size <= MAX_TRY_BYTES;
  } catch {
    // What came before the cut is still worth showing.
  }
  return { text: Buffer.concat(chunks).toString("utf8", 0, MAX_TRY_BYTES), whole };
}

async function readTryRequest(incoming: IncomingMessage): Promise<TryRequest> {
  const { text, whole } = await readSome(incoming);
  if (!whole) refuse(413, `a request to try is at most ${MAX_TRY_BYTES / 1024} KiB`);
  let json: unknown;
  try {
    json = JSON.parse(text);
  } catch {
    refuse(400, 'expected JSON such as {"method": "GET", "path": "/"}');
  }
  const { data, error } = trySchema.safeParse(json);
  return (
    data ?? refuse(400, error.issues.map(({ path, message }) => [...path, message].join(": ")).join("; "))
  );
}

async function begin(
  { url, path: socketPath }: Control["listeners"][number],
  { method, path, headers, body }: TryRequest,
): Promise<ClientRequest> {
  const send = url.startsWith("https:") ? (await import("node:https")).request : plainRequest;
  try {
    const sent = send(socketPath === undefined ? url : "http://localhost", {
      socketPath,
      method,
      path: path.replace(/[^!-~]+/g, encodeURIComponent),
      // Node frames no body of a GET or DELETE by itself.
      headers: {
        "user-agent": "weir-console",
        ...headers,
        ...(body && { "content-length": Buffer.byteLength(body) }),
      },
      agent: false,
      // The listener is this very process, and its certificate is for names other than its address.
      rejectUnauthorized: false,
    });
    return sent.on("error", () => {}).end(body);
  } catch (error) {
    refuse(400, (error as Error).message);
  }
}

/** A client of a Unix socket has no port to be known by. */
function looksLike({ method, headers }: Exchange, sent: ClientRequest): boolean {
  return (
    method === sent.method &&
    sent.getHeaderNames().every((name) => getHeader(headers, name) === String(sent.getHeader(name)).trim())
  );
}

async function follow(sent: ClientRequest, { records, clock }: Sources): Promise<TryView> {
  // The port tells this request's record from others, whatever a route does to request ids.
  let port: number | undefined;
  sent.once("socket", (socket) =>
    socket.once("connect", () => {
      port = socket.localPort;
    }),
  );
  let found: (exchange: Exchange | undefined) => void;
  const recorded = new Promise<Exchange | undefined>((resolve) => {
    found = resolve;
  });
  const unsubscribe = records.exchanges.subscribe((exchange) => {
    const { peer, peerPort, local } = exchange.connection;
    const isOurs =
      peer === UNIX_PEER
        ? port === undefined && looksLike(exchange, sent)
        : peerPort === port && (peer === local || peer === "127.0.0.1");
    if (isOurs) found(exchange);
  });
  let timer = clock.after(HEADERS_MS, () => sent.destroy(new Error(`none within ${HEADERS_MS / 1000} s`)));
  const next = (ms: number, run: () => void): void => {
    timer.cancel();
    timer = clock.after(ms, run);
  };
  try {
    sent.once("upgrade", () => sent.destroy().emit("error", new Error("it switched protocols")));
    const [reply] = (await once(sent, "response").catch((error: Error) =>
      refuse(502, `no reply from the listener: ${error.message}`),
    )) as [IncomingMessage];
    next(BODY_MS, () => sent.destroy());
    const { text, whole } = await readSome(reply);
    if (!whole) sent.destroy();
    next(RECORD_MS, () => found(undefined));
    const exchange = await recorded;
    return {
      status: reply.statusCode ?? 0,
      headers: redactHeaders(reply.rawHeaders),
      body: text,
      truncated: !whole,
      request: exchange && requestView(exchange, clock),
    };
  } finally {
    timer.cancel();
    unsubscribe();
    sent.destroy();
  }
}
