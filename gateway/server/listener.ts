import { createServer, type Server } from "node:http";
import type { Socket } from "node:net";
import type { Clock } from "../clock.ts";
import type { KeyPath } from "../config/problems.ts";
import type { ListenerConfig } from "../config/schema/server.ts";
import type { Entrance, Wire } from "../proxy/client/wire.ts";
import { requestListener } from "./app.ts";
import { Incoming, serveHttp1 } from "./http1.ts";
import { listen, urlOf } from "./listen.ts";

/** One port that clients connect to. */
export class Listener implements Entrance {
  readonly name: string;
  readonly scheme = "http";
  readonly sockets = new Set<Socket>();
  draining = false;
  url = "";
  readonly #config: ListenerConfig;
  readonly #server: Server;

  constructor(config: ListenerConfig, clock: Clock, serve: (wire: Wire, entrance: Entrance) => void) {
    this.name = config.name;
    this.#config = config;
    this.#server = createServer({
      IncomingMessage: Incoming,
      requireHostHeader: false,
      requestTimeout: 0,
      headersTimeout: 60_000,
      keepAliveTimeout: 75_000,
      maxHeaderSize: 64 * 1024,
      highWaterMark: 64 * 1024,
    });
    this.#server.maxHeadersCount = 0;
    this.#server.on("connection", (socket: Socket) => {
      this.sockets.add(socket);
      socket.once("close", () => this.sockets.delete(socket));
    });
    serveHttp1(
      this.#server,
      requestListener(this, clock, (wire) => serve(wire, this)),
    );
  }

  async open(key: KeyPath): Promise<void> {
    this.url = urlOf(this.scheme, await listen(this.#server, this.#config.address, key));
  }

  /** Takes no new connections, and tells kept-alive clients to leave. */
  drain(): void {
    this.draining = true;
    this.#server.close();
  }

  close(): void {
    this.drain();
    for (const socket of this.sockets) socket.destroy();
  }
}
