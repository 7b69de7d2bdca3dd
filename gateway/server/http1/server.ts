/** What Node's HTTP/1.1 server needs to be told before it can stand in front of others. */
import { createServer, IncomingMessage, type ServerResponse } from "node:http";
import type { Socket } from "node:net";
import type { Duplex } from "node:stream";
import type { ClientConnection } from "../connection.ts";
import { Http1Session } from "./session.ts";

/**
 * Only a WebSocket is an upgrade. Any other offer, such as h2c, is an ordinary request with a body of its own.
 * Node 20 has no option for that, so this overrides the field that its server reads. The tests of h2c guard it.
 */
class Incoming extends IncomingMessage {
  declare offersUpgrade: boolean | null;

  get upgrade(): boolean {
    if (this.offersUpgrade !== true) return false;
    // What follows a CONNECT is not HTTP either, and must not be parsed as such.
    if (this.method === "CONNECT") return true;
    return this.method === "GET" && this.headers.upgrade?.toLowerCase() === "websocket";
  }

  set upgrade(offered: boolean | null) {
    this.offersUpgrade = offered;
  }
}

const sessions = new WeakMap<Duplex, Http1Session>();

function onRequest(incoming: IncomingMessage, outgoing: ServerResponse): void {
  sessions.get(incoming.socket)?.request(incoming, outgoing);
}

function onUpgrade(incoming: IncomingMessage, socket: Duplex, head: Buffer): void {
  sessions.get(incoming.socket)?.upgrade(incoming, socket as Socket, head);
}

/** The server only parses. Its port, its timers and its replies to bad requests are all weir's own. */
export function http1Server(maxHeaderBytes: number): (socket: Socket, client: ClientConnection) => void {
  const server = createServer({
    IncomingMessage: Incoming,
    insecureHTTPParser: false,
    requireHostHeader: false,
    maxHeaderSize: maxHeaderBytes,
    keepAliveTimeout: 0,
    // Spares a request with no body the life cycle of a stream. Node 20 ignores it.
    ...{ optimizeEmptyRequests: true },
  });
  // Past its own count Node drops headers in silence.
  server.maxHeadersCount = 0;
  server
    .on("request", onRequest)
    // The body is invited only when an upstream is ready for it.
    .on("checkContinue", onRequest)
    .on("checkExpectation", onRequest)
    .on("upgrade", onUpgrade)
    .on("connect", onUpgrade)
    .on("clientError", (error, socket) => sessions.get(socket)?.fail(error));

  return (socket, client) => {
    const session = new Http1Session(socket, client);
    sessions.set(socket, session);
    client.protocol = session;
    socket.allowHalfOpen = true;
    server.emit("connection", socket);
    socket.resume();
  };
}
