import type { Socket } from "node:net";
import type { Duplex } from "node:stream";
import { type buildConnector, Client, type Dispatcher } from "undici";
import { formatAddress } from "../../config/schema/addresses.ts";
import type { Cause } from "../../core/causes.ts";
import { getHeader, type HeaderList } from "../../core/headers.ts";
import { DialError, type Dialing, describe, dial, isHandshakeAlert } from "./dial.ts";
import { InterimFilter } from "./interim.ts";
import { inspectReads, readPastFailedWrites } from "./socket-hooks.ts";
import { MAX_REPLY_HEADER_BYTES, type Outbound, type Receiver, type Transfer } from "./transport.ts";

export interface ConnectionOwner {
  onIdle(connection: Http1Connection): void;
  onGone(connection: Http1Connection): void;
}

const CAUSE_BY_CODE: Readonly<Record<string, Cause>> = {
  UND_ERR_HEADERS_OVERFLOW: "protocol_error",
  UND_ERR_INVALID_ARG: "bad_request",
  UND_ERR_NOT_SUPPORTED: "bad_request",
};

/**
 * One HTTP/1.1 connection, one request at a time. undici writes and parses; the socket stays ours,
 * so we know whether it was reused and whether a reply had begun, which is what retry safety turns on.
 * It uses undici's raw handler methods, the only ones that keep headers as they were sent.
 */
export class Http1Connection implements Transfer, Dispatcher.DispatchHandler {
  readonly #client: Client;
  readonly #dialing: Dialing;
  readonly #owner: ConnectionOwner;
  readonly #interim = new InterimFilter();
  #socket: Socket | undefined;
  #receiver: Receiver | undefined;
  #head: HeaderList | undefined;
  #resume: (() => void) | undefined;
  #requestsOnSocket = 0;
  /** The alert with which the host refused our certificate. */
  #refusal: string | undefined;
  #gone = false;

  constructor(dialing: Dialing, owner: ConnectionOwner) {
    this.#dialing = dialing;
    this.#owner = owner;
    const { name: host, port } = dialing.endpoint;
    this.#client = new Client(`http://${formatAddress({ host, port })}`, {
      connect: (_options, done) => this.#connect(done),
      // Timeouts belong to routes, and run on the injected clock.
      headersTimeout: 0,
      bodyTimeout: 0,
      keepAliveTimeout: dialing.keepAlive,
      keepAliveMaxTimeout: dialing.keepAlive,
      keepAliveTimeoutThreshold: 1000,
      maxHeaderSize: MAX_REPLY_HEADER_BYTES,
    });
  }

  get usable(): boolean {
    return this.#socket?.destroyed === false;
  }

  send({ method, target, headers, body, upgrade }: Outbound, receiver: Receiver): void {
    this.#receiver = receiver;
    this.#head = undefined;
    // undici takes any async iterable as a body, though its types name only streams.
    const options = { method, path: target, headers, body, upgrade, reset: false, servername: "-" };
    this.#client.dispatch(options as Dispatcher.DispatchOptions, this);
  }

  resume(): void {
    this.#resume?.();
  }

  abort(): void {
    this.#retire();
    this.#socket?.destroy();
  }

  onConnect(): void {
    this.#requestsOnSocket++;
    this.#interim.expectReply();
    this.#receiver?.onConnected();
  }

  onHeaders(status: number, raw: Buffer[], resume: () => void, statusText: string): boolean {
    const receiver = this.#receiver;
    if (receiver === undefined || (status >= 100 && status < 200)) return true;
    const headers = toHeaderList(raw);
    const coding = getHeader(headers, "transfer-encoding");
    if (status < 100 || (coding !== undefined && coding.toLowerCase() !== "chunked")) {
      this.#fail("protocol_error", status < 100 ? `status ${status}` : "unknown transfer coding");
      return true;
    }
    this.#head = headers;
    this.#resume = resume;
    receiver.onHead(status, /^[\x20-\x7e]+$/.test(statusText) ? statusText : undefined, headers);

    // These have no body whatever their length says; undici would call that a mismatch.
    if (
      (status === 304 || status === 204) &&
      (coding ?? getHeader(headers, "content-length") ?? "0") !== "0"
    ) {
      this.abort();
      receiver.onEnd([]);
    }
    return true;
  }

  onData(chunk: Buffer): boolean {
    return chunk.length === 0 || (this.#receiver?.onData(chunk) ?? true);
  }

  onComplete(trailers: (string | Buffer)[] | null): void {
    const receiver = this.#receiver;
    if (receiver === undefined) return;
    // undici takes a reset for the end of a body that only the close delimits. It may be cut short.
    if (this.#socket?.errored && !isFramed(this.#head ?? [])) {
      this.#fail("reset", describe(this.#socket.errored));
      return;
    }
    this.#receiver = undefined;
    this.#owner.onIdle(this);
    receiver.onEnd(toHeaderList(trailers ?? []));
  }

  onUpgrade(_status: number, raw: Buffer[] | string[] | null, socket: Duplex): void {
    const receiver = this.#receiver;
    this.#retire();
    if (receiver === undefined) socket.destroy();
    else receiver.onUpgrade(toHeaderList(raw ?? []), socket);
  }

  onError(error: NodeJS.ErrnoException): void {
    if (error instanceof DialError) this.#fail(error.failure, error.message);
    else if (this.#refusal !== undefined && this.#head === undefined)
      this.#fail("tls_failure", this.#refusal);
    else this.#fail(this.#causeOf(error), describe(error));
  }

  #causeOf(error: NodeJS.ErrnoException): Cause {
    if (error.name === "HTTPParserError") return error.message.includes("EOF") ? "reset" : "protocol_error";
    // Once it has seen a length, undici calls any fault in the rest of the head a mismatch.
    if (error.code === "UND_ERR_RES_CONTENT_LENGTH_MISMATCH" && this.#head === undefined)
      return "protocol_error";
    if (error.message === "bad upgrade") return "protocol_error";
    const wasStale = this.#requestsOnSocket > 1 && !this.#interim.heard;
    return CAUSE_BY_CODE[error.code ?? ""] ?? (wasStale ? "stale_connection" : "reset");
  }

  #fail(cause: Cause, detail: string): void {
    const receiver = this.#receiver;
    this.abort();
    receiver?.onFailure(cause, detail);
  }

  #retire(): void {
    this.#receiver = undefined;
    if (this.#gone) return;
    this.#gone = true;
    this.#owner.onGone(this);
    // undici may be in the middle of a callback, and does not expect to be destroyed there.
    queueMicrotask(() => this.#client.destroy(null, () => {}));
  }

  /** Also called when a kept socket turns out closed before anything was written to it. */
  #connect(done: buildConnector.Callback): void {
    if (this.#gone) {
      done(new DialError("abandoned", "no longer wanted"), null);
      return;
    }
    const socket = dial(this.#dialing, ["http/1.1"], (error) => {
      if (error === undefined) done(null, socket);
      else done(error, null);
    });
    this.#socket = socket;
    this.#requestsOnSocket = 0;
    inspectReads(socket, (chunk) => this.#interim.inspect(chunk));
    readPastFailedWrites(socket);
    // undici reports the close that follows such an alert, not the alert.
    socket.on("error", (error) => {
      if (this.#requestsOnSocket <= 1 && isHandshakeAlert(error)) this.#refusal = describe(error);
    });
    socket.once("close", () => {
      if (this.#socket === socket && this.#receiver === undefined) this.#retire();
    });
  }
}

function isFramed(head: HeaderList): boolean {
  return (getHeader(head, "content-length") ?? getHeader(head, "transfer-encoding")) !== undefined;
}

function toHeaderList(raw: readonly (Buffer | string)[]): HeaderList {
  return raw.map((field) => (typeof field === "string" ? field : field.toString("latin1")));
}
