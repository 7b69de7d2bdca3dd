/** The servers around the gateway. Each can be told to fail in one of several ways, and notes all that it does. */
import { once } from "node:events";
import { createServer, type IncomingMessage, type ServerResponse } from "node:http";
import { createServer as createHttp2Server } from "node:http2";
import { type AddressInfo, createServer as createTcpServer, type Socket } from "node:net";
import { behindSince, now } from "./lag.ts";
import type { Deed, Journal } from "./oracle.ts";

export const AILMENTS = ["killed", "hung", "resetting", "cutting", "erroring", "slow"] as const;
/** `unavailable` is gRPC's status 14. */
export type Condition = (typeof AILMENTS)[number] | "unavailable" | "crawling" | "well";

export interface Answer {
  status?: number;
  headers?: Record<string, string>;
  body?: string;
  trailers?: Record<string, string>;
  /** Sent in two pieces, with no stated length. */
  trickle?: boolean;
  takesMs?: number;
}

interface Options {
  http2?: boolean;
  /** A cut reply is at least this long, so that it meets back-pressure. */
  cutsAfterBytes?: number;
  /** Returns true if it takes the request over, before its body. */
  intercept?: (incoming: IncomingMessage, outgoing: ServerResponse, deed: Deed) => boolean;
}

/** Nothing else uses this address, and the port is held on 127.0.0.1, so a killed server gets it back. */
const ADDRESS = "127.0.0.2";
export const CRAWL_MS = 300;
const ADDED_MS: Partial<Record<Condition, number>> = { slow: 120, crawling: CRAWL_MS };
/** An HTTP/2 client may wait for its server's greeting before it sends anything. */
const LATE_GREETING_MS = 250;

/** `answer` runs for every whole request, even if its reply is then lost: the work was done. */
export async function startServer(
  answer: (request: IncomingMessage, body: Buffer) => Answer,
  { http2 = false, cutsAfterBytes = 0, intercept }: Options = {},
) {
  const placeholder = createTcpServer((socket) => socket.destroy());
  await once(placeholder.listen(0, "127.0.0.1"), "listening");
  const { port } = placeholder.address() as AddressInfo;
  const sockets = new Set<Socket>();
  const journal: Journal = { address: `${ADDRESS}:${port}`, deeds: [], outages: [] };
  let condition: Condition = "killed";
  let outage = { from: 0, until: 0 };

  function reply(outgoing: ServerResponse, answered: Answer, sent: () => void) {
    const { status = 200, headers = {}, body = "", trailers, trickle } = answered;
    if (condition === "hung") return;
    if (condition === "resetting") return void outgoing.socket?.resetAndDestroy();
    if (condition === "erroring") return void outgoing.writeHead(503).end();
    if (condition === "unavailable")
      return void outgoing.writeHead(200, { ...headers, "grpc-status": "14" }).end();
    const half = body.slice(0, body.length >> 1);
    const rest = body.slice(half.length);
    const first = condition === "cutting" ? half.padEnd(cutsAfterBytes) : half;
    const stated = trickle || trailers ? {} : { "content-length": first.length + rest.length };
    outgoing.writeHead(status, { ...headers, ...stated });
    if (trailers) outgoing.addTrailers(trailers);
    const end = (text: string) => {
      outgoing.end(text);
      sent();
    };
    if (condition === "cutting") outgoing.write(first, () => outgoing.destroy(new Error("cut")));
    else if (trickle) outgoing.write(half, () => setTimeout(end, 20, rest));
    else end(body);
  }

  function serve(incoming: IncomingMessage, outgoing: ServerResponse) {
    const [earliest, readAt] = [behindSince(), now()];
    const deed: Deed = {
      id: String(incoming.headers["x-request-id"]),
      earliest,
      readAt,
      spoilt: false,
      usualMs: 0,
      lateMs: readAt - earliest,
      hadDeadline: "grpc-timeout" in incoming.headers,
    };
    journal.deeds.push(deed);
    outgoing.on("error", () => {});
    if (intercept?.(incoming, outgoing, deed)) return;
    const chunks: Buffer[] = [];
    incoming.on("data", (chunk) => chunks.push(chunk));
    incoming.on("end", () => {
      // The wait for an upload is not the host's.
      const askedAt = behindSince();
      const answered = answer(incoming, Buffer.concat(chunks));
      deed.usualMs = answered.takesMs ?? 2;
      const noteTime = () => {
        deed.lateMs = Math.max(deed.lateMs, now() - askedAt - deed.usualMs);
      };
      const met = condition;
      setTimeout(
        () => {
          deed.spoilt = met === "crawling" || (condition !== "well" && !(condition in ADDED_MS));
          reply(outgoing, answered, noteTime);
          noteTime();
        },
        deed.usualMs + (ADDED_MS[met] ?? 0),
      );
    });
  }

  // Node's HTTP/2 server has an API that mimics that of its HTTP/1.1 server.
  const server = http2 ? createHttp2Server(serve as never) : createServer({ keepAliveTimeout: 0 }, serve);
  server.on("connection", (socket: Socket) => {
    const from = behindSince();
    if (http2 && now() - from >= LATE_GREETING_MS) journal.outages.push({ from, until: now() });
    sockets.add(socket);
    socket.on("error", () => {}).on("close", () => sockets.delete(socket));
  });

  async function become(next: Condition) {
    const wasKilled = condition === "killed";
    condition = next;
    if (next === "killed" && !wasKilled) {
      // Requests that it has yet to read die with it, and it may have stalled them too.
      outage = { from: behindSince(), until: Infinity };
      journal.outages.push(outage);
      server.close();
      for (const socket of sockets) socket.destroy();
      await once(server, "close");
    } else if (next !== "killed" && wasKilled) {
      await once(server.listen({ port, host: ADDRESS, backlog: 4096 }), "listening");
      outage.until = now();
    }
  }

  await become("well");
  return {
    ...journal,
    become,
    async close() {
      await become("killed");
      placeholder.close();
    },
  };
}

export type Server = Awaited<ReturnType<typeof startServer>>;
