/**
 * As many HTTP/1.1 requests as the proxy will take, in short bursts on connections that stay open.
 * wrk cannot do that: it runs for whole seconds, connects anew each time, and leaves in mid-request.
 */
import { connect, type Socket } from "node:net";
import { LOOPBACK } from "../harness/ports.ts";
import { faultIn, KIB, requestOf, type Workload } from "./workloads.ts";

const TIMEOUT_MS = 20_000;
/** Shared by all connections, so that reading allocates nothing. */
const READ_BUFFER = Buffer.alloc(256 * KIB);

export interface ClosedLoop {
  /** Sends for about this long, waits for the last replies, and counts them. One wrong reply is an error. */
  burst(ms: number): Promise<number>;
  /** The next burst connects again. */
  disconnect(): void;
}

function bytesOf(port: number, workload: Workload): Buffer {
  const { method, body } = requestOf(workload);
  const length = body === null ? "" : `Content-Length: ${body.length}\r\n`;
  const head = `${method} ${workload.path} HTTP/1.1\r\nHost: ${LOOPBACK}:${port}\r\n${length}\r\n`;
  return Buffer.concat([Buffer.from(head), body ?? Buffer.alloc(0)]);
}

class Connection {
  readonly socket: Socket;
  readonly #workload: Workload;
  readonly #request: Buffer;
  #head = "";
  /** Body bytes still to come; undefined until the head is whole. */
  #remaining: number | undefined;
  #failure: Error | undefined;
  #burst?: { untilMs: number; replies: number; resolve(replies: number): void; reject(error: Error): void };

  constructor(port: number, workload: Workload) {
    this.#workload = workload;
    this.#request = bytesOf(port, workload);
    const onread = { buffer: READ_BUFFER, callback: (length: number) => this.#read(length) };
    this.socket = connect({ port, host: LOOPBACK, noDelay: true, onread })
      .on("error", (error) => this.#fail(error.message))
      .on("close", () => this.#fail("the proxy closed a connection"));
  }

  sendUntil(untilMs: number): Promise<number> {
    return new Promise((resolve, reject) => {
      this.#burst = { untilMs, replies: 0, resolve, reject };
      if (this.#failure === undefined) this.socket.write(this.#request);
      else reject(this.#failure);
    });
  }

  #read(length: number): boolean {
    if (this.#remaining === undefined) this.#readHead(length);
    else this.#remaining -= length;
    if (this.#remaining === undefined || this.#remaining > 0 || this.#failure !== undefined) return true;

    const burst = this.#burst;
    if (this.#remaining < 0 || burst === undefined) return this.#fail("bytes came after a reply");
    this.#remaining = undefined;
    burst.replies++;
    if (performance.now() < burst.untilMs) this.socket.write(this.#request);
    else burst.resolve(burst.replies);
    return true;
  }

  #readHead(length: number): void {
    const earlier = this.#head.length;
    this.#head += READ_BUFFER.toString("latin1", 0, Math.min(length, 4 * KIB));
    const end = this.#head.indexOf("\r\n\r\n");
    if (end === -1) return;
    const head = this.#head.slice(0, end);
    this.#head = "";
    const stated = Number(/\r\ncontent-length: *(\d+)/i.exec(head)?.[1]);
    const fault = Number.isNaN(stated)
      ? "a reply had no Content-Length"
      : faultIn(this.#workload, Number(head.slice(9, 12)), stated);
    if (fault !== undefined) this.#fail(fault);
    else this.#remaining = stated - (earlier + length - end - 4);
  }

  #fail(reason: string): false {
    this.#failure ??= new Error(reason);
    this.#burst?.reject(this.#failure);
    this.socket.destroy();
    return false;
  }
}

export function closedLoop(port: number, workload: Workload): ClosedLoop {
  const connections: Connection[] = [];
  return {
    async burst(ms) {
      while (connections.length < workload.connections) connections.push(new Connection(port, workload));
      const untilMs = performance.now() + ms;
      const timer = setTimeout(() => {
        for (const { socket } of connections) socket.destroy(new Error("a reply never ended"));
      }, ms + TIMEOUT_MS);
      const replies = await Promise.all(connections.map((each) => each.sendUntil(untilMs))).finally(() =>
        clearTimeout(timer),
      );
      return replies.reduce((sum, count) => sum + count);
    },
    disconnect() {
      for (const { socket } of connections.splice(0)) socket.destroy();
    },
  };
}
