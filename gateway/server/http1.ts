/** What Node's HTTP/1.1 server needs to be told before it can stand in front of others. */
import { IncomingMessage, type Server, ServerResponse } from "node:http";
import type { Socket } from "node:net";
import type { RequestListener } from "./app.ts";

/** Requests that may wait behind the one being answered on a connection. */
export const MAX_PIPELINED = 256;

/** Only a WebSocket is an upgrade. Any other offer, such as h2c, is an ordinary request with a body of its own. */
export class Incoming extends IncomingMessage {
  declare offersUpgrade: boolean | null;

  get upgrade(): boolean {
    return (
      this.offersUpgrade === true &&
      this.method === "GET" &&
      this.headers.upgrade?.toLowerCase() === "websocket"
    );
  }

  set upgrade(offered: boolean | null) {
    this.offersUpgrade = offered;
  }
}

export function serveHttp1(server: Server, listener: RequestListener): void {
  const waiting = new WeakMap<Socket, number>();

  /** Pipelined requests go one at a time, since a later one may depend on an earlier one's effect. */
  function inTurn(incoming: IncomingMessage, outgoing: ServerResponse): void {
    if (outgoing.socket !== null) {
      listener(incoming, outgoing);
      return;
    }
    const { socket } = incoming;
    const count = (waiting.get(socket) ?? 0) + 1;
    waiting.set(socket, count);
    if (count > MAX_PIPELINED) socket.destroy();
    outgoing.once("socket", () => {
      waiting.set(socket, (waiting.get(socket) ?? 1) - 1);
      if (!socket.destroyed) process.nextTick(listener, incoming, outgoing);
    });
  }

  server.on("request", inTurn);
  // The body is invited only when an upstream is ready for it.
  server.on("checkContinue", inTurn);
  server.on("upgrade", (incoming: IncomingMessage, socket: Socket, head: Buffer) => {
    socket.on("error", () => socket.destroy());
    const outgoing = new ServerResponse(incoming);
    outgoing.shouldKeepAlive = false;
    try {
      outgoing.assignSocket(socket);
    } catch {
      // An earlier request on this connection is still being answered.
      socket.destroy();
      return;
    }
    if (head.length > 0) socket.unshift(head);
    socket.on("drain", () => outgoing.emit("drain"));
    socket.once("end", () => socket.readableFlowing || socket.destroy());
    outgoing.once("finish", () => socket.destroySoon());
    listener(incoming, outgoing);
  });
}
