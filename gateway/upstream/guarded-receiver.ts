import type { Duplex } from "node:stream";
import type { FaultHandler } from "../core/cancellation.ts";
import type { Cause } from "../core/causes.ts";
import type { HeaderList } from "../core/headers.ts";
import type { Receiver } from "./transport/transport.ts";

/** Keeps a throw from reaching the transport, whose connection may be serving other requests. */
export class GuardedReceiver implements Receiver {
  readonly #inner: Receiver & FaultHandler;

  constructor(inner: Receiver & FaultHandler) {
    this.#inner = inner;
  }

  onConnected(tlsMs: number | undefined): void {
    try {
      this.#inner.onConnected(tlsMs);
    } catch (error) {
      this.onFault(error);
    }
  }

  onInterim(status: number, headers: HeaderList): void {
    try {
      this.#inner.onInterim(status, headers);
    } catch (error) {
      this.onFault(error);
    }
  }

  onHead(status: number, statusText: string | undefined, headers: HeaderList): void {
    try {
      this.#inner.onHead(status, statusText, headers);
    } catch (error) {
      this.onFault(error);
    }
  }

  onData(chunk: Buffer, giveBack?: () => void): boolean {
    try {
      return this.#inner.onData(chunk, giveBack);
    } catch (error) {
      this.onFault(error);
      return false;
    }
  }

  onEnd(trailers: HeaderList): void {
    try {
      this.#inner.onEnd(trailers);
    } catch (error) {
      this.onFault(error);
    }
  }

  onUpgrade(headers: HeaderList, socket: Duplex): void {
    try {
      this.#inner.onUpgrade(headers, socket);
    } catch (error) {
      socket.destroy();
      this.onFault(error);
    }
  }

  onFailure(cause: Cause, detail?: string): void {
    try {
      this.#inner.onFailure(cause, detail);
    } catch (error) {
      this.onFault(error);
    }
  }

  onFault(error: unknown): void {
    this.#inner.onFault(error);
  }
}
