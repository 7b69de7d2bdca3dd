import type { Socket } from "node:net";
import type { Cause } from "../../core/causes.ts";
import { getHeader, type HeaderList } from "../../core/headers.ts";
import { type Dialing, describe, dial, isHandshakeAlert } from "./dial.ts";
import { type ReplyListener, ReplyParser } from "./http1-parser.ts";
import { requestHead } from "./http1-request.ts";
import { RequestWriter } from "./http1-writer.ts";
import { ReadBuffer } from "./read-buffer.ts";
import type { Outbound, Receiver, Transfer } from "./transport.ts";

export interface ConnectionOwner {
  onIdle(connection: Http1Connection, keepMs: number): void;
  onGone(connection: Http1Connection): void;
}

/**
 * One HTTP/1.1 connection, one request at a time. It knows whether it was reused, and how far the
 * request and its reply had got, which is what the safety of a retry turns on.
 */
export class Http1Connection implements Transfer, ReplyListener {
  /** While it is idle, when it must no longer be used. */
  expiresAt = 0;
  readonly #dialing: Dialing;
  readonly #owner: ConnectionOwner;
  readonly #parser = new ReplyParser(this);
  readonly #writer = new RequestWriter(
    () => this.#onUploadBroken(),
    (error) => this.#onFault(error),
  );
  #reads = new ReadBuffer();
  #socket: Socket | undefined;
  #receiver: Receiver | undefined;
  #progress: "nothing" | "bytes" | "head" = "nothing";
  #upgrade: string | undefined;
  #reused = false;
  #wantsPause = false;
  #gone = false;

  constructor(dialing: Dialing, owner: ConnectionOwner) {
    this.#dialing = dialing;
    this.#owner = owner;
  }

  /** A request for an upgrade needs a connection that has carried no other. */
  send(outbound: Outbound, receiver: Receiver): void {
    const head = requestHead(outbound, this.#dialing.endpoint);
    const mayUpgrade = outbound.upgrade !== undefined;
    this.#receiver = receiver;
    this.#upgrade = outbound.upgrade;
    this.#progress = "nothing";
    if (head === undefined) {
      this.#fail("bad_request", "the target or a header cannot be sent over HTTP/1.1");
      return;
    }
    this.#parser.expect(outbound.method, mayUpgrade);
    this.#writer.prepare(head, outbound.body);
    if (this.#gone) return;
    if (this.#socket === undefined) this.#connect(mayUpgrade);
    else this.#start(this.#socket, undefined);
  }

  resume(): void {
    this.#wantsPause = false;
    this.#socket?.resume();
  }

  abort(): void {
    this.#retire()?.destroy();
  }

  onInterim(status: number, headers: HeaderList): void {
    this.#receiver?.onInterim(status, headers);
  }

  onHead(status: number, statusText: string | undefined, headers: HeaderList): void {
    this.#progress = "head";
    this.#receiver?.onHead(status, statusText, headers);
  }

  onBody(bytes: Buffer, start: number, end: number): void {
    const giveBack = this.#reads.lend(end - start);
    const chunk = giveBack === undefined ? copyOf(bytes, start, end) : bytes.subarray(start, end);
    this.#wantsPause = this.#receiver?.onData(chunk, giveBack) === false;
  }

  onEnd(trailers: HeaderList, keepMs: number): void {
    const receiver = this.#receiver;
    this.#receiver = undefined;
    this.#reused = true;
    // An idle connection must go on reading, to notice a close or stray bytes.
    this.#wantsPause = false;
    if (this.#socket?.isPaused()) this.#socket.resume();
    if (keepMs > 0 && this.#writer.done) this.#owner.onIdle(this, keepMs);
    else this.abort();
    receiver?.onEnd(trailers);
  }

  onUpgrade(headers: HeaderList, bytes: Buffer, start: number): void {
    // A tunnel to another protocol, such as h2c, would carry requests past every route and policy.
    if (getHeader(headers, "upgrade")?.toLowerCase() !== this.#upgrade?.toLowerCase()) {
      this.onError("a switch to another protocol than the one asked for");
      return;
    }
    const receiver = this.#receiver;
    const socket = this.#retire() as Socket;
    socket.removeAllListeners("data").pause();
    if (start < bytes.length) socket.unshift(bytes.subarray(start));
    receiver?.onUpgrade(headers, socket);
  }

  onError(detail: string): void {
    this.#fail("protocol_error", detail);
  }

  #connect(mayUpgrade: boolean): void {
    const reads = new ReadBuffer();
    this.#reads = reads;
    // A socket that reads into our buffers is no stream, and a tunnel needs one.
    const onread = {
      buffer: () => reads.next,
      callback: (length: number, bytes: Uint8Array) => {
        this.#read(socket, bytes as Buffer, length);
        reads.done(length, this.#progress === "head" && this.#receiver !== undefined && !this.#wantsPause);
        return true;
      },
    };
    const socket = dial(
      this.#dialing,
      { offered: ["http/1.1"], onread: mayUpgrade ? undefined : onread },
      (error, tlsMs) => {
        if (this.#socket !== socket) return;
        if (error === undefined) this.#start(socket, tlsMs);
        else this.#fail(error.failure, error.message);
      },
    );
    this.#socket = socket;
    this.#reused = false;
    if (mayUpgrade) socket.on("data", (chunk: Buffer) => this.#read(socket, chunk, chunk.length));
    socket.on("drain", () => this.#writer.drained());
    socket.on("error", (error) => this.#onClosed(socket, error));
    socket.on("end", () => {
      if (this.#socket === socket && (this.#writer.wasReset || !this.#parser.finish()))
        this.#onClosed(socket);
    });
    socket.on("close", () => this.#onClosed(socket));
  }

  #start(socket: Socket, tlsMs: number | undefined): void {
    this.#receiver?.onConnected(tlsMs);
    try {
      this.#writer.start(socket);
    } catch (error) {
      this.#onFault(error);
    }
  }

  #read(socket: Socket, bytes: Buffer, length: number): void {
    if (this.#socket !== socket) return;
    if (this.#receiver !== undefined && this.#reused && !this.#writer.begun) {
      // These bytes answer no request of ours.
      this.#onClosed(socket);
      return;
    }
    if (this.#progress === "nothing") this.#progress = "bytes";
    try {
      this.#parser.read(bytes, length);
    } catch (error) {
      this.#onFault(error);
    }
    if (this.#wantsPause && this.#socket === socket) socket.pause();
  }

  #onClosed(socket: Socket, error?: NodeJS.ErrnoException): void {
    if (this.#socket !== socket) return;
    const detail = error === undefined ? "other side closed" : describe(error);
    if (this.#receiver !== undefined && this.#reused && !this.#writer.begun) {
      // Nothing has set out yet, so any request may have a new connection.
      this.#writer.detach();
      socket.destroy();
      this.#connect(false);
    } else if (this.#progress !== "nothing") {
      this.#fail("reset", detail);
    } else if (this.#reused) {
      this.#fail("stale_connection", detail);
    } else {
      this.#fail(error !== undefined && isHandshakeAlert(error) ? "tls_failure" : "reset", detail);
    }
  }

  /** The host must not take part of a body for the whole. A reply that it has begun may still be wanted. */
  #onUploadBroken(): void {
    if (this.#progress !== "head") this.#fail("abandoned", "the request body was not whole");
  }

  #onFault(error: unknown): void {
    const receiver = this.#receiver;
    this.abort();
    if (receiver?.onFault === undefined) receiver?.onFailure("internal_error", String(error));
    else receiver.onFault(error);
  }

  #fail(cause: Cause, detail: string): void {
    const receiver = this.#receiver;
    this.abort();
    receiver?.onFailure(cause, detail);
  }

  /** Leaves the pool for good, and gives up the socket. */
  #retire(): Socket | undefined {
    const socket = this.#socket;
    this.#socket = undefined;
    this.#receiver = undefined;
    this.#parser.stop();
    this.#writer.detach();
    if (!this.#gone) this.#owner.onGone(this);
    this.#gone = true;
    return socket;
  }
}

function copyOf(bytes: Buffer, start: number, end: number): Buffer {
  const copy = Buffer.allocUnsafe(end - start);
  bytes.copy(copy, 0, start, end);
  return copy;
}
