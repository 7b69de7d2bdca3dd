/** From an accepted socket to the protocol that it speaks. */
import type { Socket } from "node:net";
import type { ClientLimits, Http2Config, ListenerConfig } from "../config/schema/server.ts";
import type { ClientConnection } from "./connection.ts";
import { http1Server } from "./http1/server.ts";
import { Http2Session, startsHttp2 } from "./http2/session.ts";
import { peek } from "./peek.ts";
import type { TlsTerminator } from "./tls/terminator.ts";

export class Protocols {
  readonly tls: TlsTerminator | undefined;
  readonly #http2: Http2Config;
  readonly #serveHttp1: ReturnType<typeof http1Server>;

  constructor({ http2 }: ListenerConfig, limits: ClientLimits, tls: TlsTerminator | undefined) {
    this.tls = tls;
    this.#http2 = http2;
    this.#serveHttp1 = http1Server(limits.max_header_bytes);
  }

  accept(tcp: Socket, client: ClientConnection): void {
    if (this.tls === undefined) this.#choose(tcp, client, false);
    else
      this.tls.accept(tcp, client, (socket) => {
        socket.on("error", () => socket.destroy());
        this.#choose(socket, client, socket.alpnProtocol);
      });
  }

  #choose(socket: Socket, client: ClientConnection, agreed: string | false | null): void {
    if (agreed || !this.#http2.prior_knowledge) this.#serve(socket, client, agreed === "h2");
    else peek(socket, startsHttp2, (isHttp2) => this.#serve(socket, client, isHttp2));
  }

  #serve(socket: Socket, client: ClientConnection, isHttp2: boolean): void {
    if (isHttp2) client.protocol = new Http2Session(socket, client, this.#http2);
    else this.#serveHttp1(socket, client);
  }
}
