/** How a request reaches one host, whatever the protocol. */
import type { Duplex } from "node:stream";
import type { Cause } from "../../core/causes.ts";
import type { Exchange } from "../../core/exchange.ts";
import type { HeaderList } from "../../core/headers.ts";
import type { BodyStream } from "../../core/request-body.ts";

export const MAX_REPLY_HEADER_BYTES = 128 * 1024;

export interface Outbound {
  readonly method: string;
  readonly target: string;
  readonly scheme?: "http" | "https" | undefined;
  readonly headers: HeaderList;
  readonly body: Buffer | BodyStream | undefined;
  readonly upgrade: string | undefined;
  readonly freshConnection: boolean;
  /** The request as the client made it. */
  readonly client?: Pick<Exchange, "httpVersion" | "headers">;
}

/** Hears of a transfer until `onEnd`, `onUpgrade` or `onFailure`, and nothing after `abort`. */
export interface Receiver {
  /** `tlsMs` is given if it had to wait for a handshake. */
  onConnected(tlsMs: number | undefined): void;
  onInterim(status: number, headers: HeaderList): void;
  onHead(status: number, statusText: string | undefined, headers: HeaderList): void;
  /** Returns false to pause until `Transfer.resume`. The chunk is the receiver's until it calls `giveBack`, if ever. */
  onData(chunk: Buffer, giveBack?: () => void): boolean;
  onEnd(trailers: HeaderList): void;
  onUpgrade(headers: HeaderList, socket: Duplex): void;
  onFailure(cause: Cause, detail?: string): void;
  /** The transport has thrown. A receiver without this hears of it as a failure. */
  onFault?(error: unknown): void;
}

/** Valid only until its receiver has heard the end: the connection then serves someone else. */
export interface Transfer {
  resume(): void;
  abort(): void;
}

export interface Transport {
  readonly connections: number;
  /** Whether requests are known to share connections. */
  readonly multiplexes: boolean;
  send(outbound: Outbound, receiver: Receiver): Transfer;
  /** Closes idle connections now, and the others as their requests end. */
  close(): void;
}
