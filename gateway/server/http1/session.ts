/** The requests of one HTTP/1.1 connection, in order, and what becomes of bytes that are none. */
import { IncomingMessage, ServerResponse } from "node:http";
import type { Socket } from "node:net";
import type { Cause } from "../../core/causes.ts";
import type { ClientConnection, Protocol, Wait } from "../connection.ts";
import { usualLength } from "./declined-upgrade.ts";
import { Http1Stream } from "./stream.ts";

/** Requests that may wait behind the one being answered. */
export const MAX_PIPELINED = 256;

export class Http1Session implements Protocol {
  readonly #socket: Socket;
  readonly #client: ClientConnection;
  #running: Http1Stream | undefined;
  #waiting = 0;
  /** The request that the parser reached last. */
  #newest: IncomingMessage | undefined;
  /** Why nothing more can be read. */
  #broken: Cause | undefined;
  #readAtRest = 0;

  constructor(socket: Socket, client: ClientConnection) {
    this.#socket = socket;
    this.#client = client;
  }

  get waitsFor(): Wait {
    if (this.#socket.writableEnded || this.#newest?.complete === false) return "end";
    return this.#socket.bytesRead > this.#readAtRest ? "head" : "request";
  }

  /** Pipelined requests go one at a time, since a later one may depend on an earlier one's effect. */
  request(incoming: IncomingMessage, outgoing: ServerResponse): void {
    // A head that was refused for being slow may still arrive, as may one after weir's last reply.
    const late = this.#broken !== undefined || this.#socket.writableEnded;
    if (!late) this.#newest = incoming;
    if (!late && outgoing.socket !== null) this.#begin(incoming, outgoing);
    else if (++this.#waiting > MAX_PIPELINED) this.#socket.destroy();
    else if (late) incoming.resume();
    else outgoing.once("socket", () => process.nextTick(() => this.#takeTurn(incoming, outgoing)));
  }

  /** Node has let go of the socket, and left the reply to us. */
  upgrade(incoming: IncomingMessage, socket: Socket, head: Buffer): void {
    socket.on("error", () => socket.destroy());
    if (
      this.#running !== undefined ||
      this.#waiting > 0 ||
      this.#broken !== undefined ||
      socket.writableEnded
    ) {
      socket.destroy();
      return;
    }
    if (head.length > 0) socket.unshift(head);
    socket.once("end", () => socket.readableFlowing || socket.destroy());
    const outgoing = this.#lastReplyTo(incoming);
    socket.on("drain", () => outgoing.emit("drain"));
    this.#begin(incoming, outgoing);
  }

  /** The parser, or the socket, has failed. */
  fail({ code = "" }: NodeJS.ErrnoException): void {
    if (!code.startsWith("HPE_") || code === "HPE_INVALID_EOF_STATE") this.#socket.destroy();
    else this.#break(code === "HPE_HEADER_OVERFLOW" ? "headers_too_large" : "bad_request");
  }

  rest(): void {
    const newest = this.#newest;
    this.#running = undefined;
    if (this.#waiting > 0) return;
    if (this.#broken !== undefined) this.#refuse(this.#broken);
    else if (newest?.complete === false) newest.once("end", () => this.#newest === newest && this.#settle());
    else this.#settle();
  }

  giveUp(): void {
    if (this.waitsFor === "head") this.#break("client_timeout");
    else this.#socket.destroy();
  }

  /** Only a reply can say so, and the next one will. */
  dismiss(): void {}

  #takeTurn(incoming: IncomingMessage, outgoing: ServerResponse): void {
    this.#waiting--;
    if (!this.#socket.destroyed) this.#begin(incoming, outgoing);
  }

  #begin(
    incoming: IncomingMessage & { offersUpgrade?: boolean | null },
    outgoing: ServerResponse,
    refusal?: Cause,
  ): void {
    const badBody = incoming.complete ? undefined : this.#broken;
    this.#running = new Http1Stream(incoming, outgoing, this.#client, refusal ?? badBody);
    if (incoming.offersUpgrade) this.#running.mustEndAt = this.#readAtRest + usualLength(incoming);
    this.#client.begin(this.#running);
  }

  #settle(): void {
    this.#newest = undefined;
    this.#readAtRest = this.#socket.bytesRead;
  }

  #break(cause: Cause): void {
    // The parser repeats its complaint for every later chunk, and so reads and drops them for us.
    if (this.#broken !== undefined) return;
    this.#broken = cause;
    this.#socket.once("end", () => this.#socket.end());
    if (this.#running?.uploading) this.#running.abort(cause);
    else if (this.#running === undefined && this.#waiting === 0) this.#refuse(cause);
  }

  /** Answers bytes that made no request as if they had, so that they are logged and counted like one. */
  #refuse(cause: Cause): void {
    if (!this.#socket.writable) return;
    // A fault in a body belongs to a request that has had its reply.
    if (this.#newest?.complete === false) {
      this.#socket.end();
      return;
    }
    const incoming = Object.assign(new IncomingMessage(this.#socket), {
      method: "-",
      httpVersion: "1.1",
      httpVersionMajor: 1,
      httpVersionMinor: 1,
    });
    this.#begin(incoming, this.#lastReplyTo(incoming), cause);
  }

  #lastReplyTo(incoming: IncomingMessage): ServerResponse {
    const socket = this.#socket;
    const outgoing = new ServerResponse(incoming);
    outgoing.shouldKeepAlive = false;
    outgoing.assignSocket(socket);
    return outgoing.once("finish", () => {
      outgoing.detachSocket(socket);
      socket.end().resume();
      outgoing.emit("close");
    });
  }
}
