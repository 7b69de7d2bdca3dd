/** One request and its reply as the client's protocol carries them. */

import type { Socket } from "node:net";
import type { Duplex } from "node:stream";
import type { TLSSocket } from "node:tls";
import type { InterimSink } from "../core/call.ts";
import type { Cancellation } from "../core/cancellation.ts";
import type { Cause } from "../core/causes.ts";
import type { Connection } from "../core/exchange.ts";
import type { HeaderList } from "../core/headers.ts";
import { plainAddress, UNIX_PEER } from "../core/networks.ts";
import type { Reply } from "../core/reply.ts";
import type { Upload } from "../core/request-body.ts";

/** The listener that a request came in by. */
export interface Ingress {
  readonly name: string;
  readonly scheme: "http" | "https";
  /** While set, replies tell kept-alive clients to leave. */
  readonly draining: boolean;
}

export interface ClientStream extends InterimSink {
  readonly connection: Connection;
  readonly httpVersion: string;
  readonly method: string;
  readonly target: string;
  /** The `:scheme` of an HTTP/2 request. */
  readonly scheme?: string | undefined;
  /** In the form of HTTP/1.1: with `Host`, and no pseudo-headers. */
  readonly headers: HeaderList;
  readonly upload: Upload | undefined;
  readonly upgrade: string | undefined;
  /** Set if the protocol itself rules the request out, as ambiguous framing does. */
  readonly refusal: Cause | undefined;
  /** Lets the connection end the request: its body turned out malformed, or took too long. */
  readonly cancellation: Cancellation;

  sendWhole(reply: Reply, body: Buffer): void;
  sendHead(reply: Reply): void;
  /** `onSent` is called at most once, and only when nothing holds `chunk` any longer. */
  write(chunk: Buffer, onSent?: () => void): boolean;
  end(trailers: HeaderList): void;
  /** Ends the reply so that the client can tell it is not whole. */
  cut(): void;
  switchProtocols(reply: Reply): Duplex;
  onDrain(listener: () => void): void;
  /** Called once; `complete` is false if the client did not get all of the reply. */
  onClose(listener: (complete: boolean) => void): void;
}

export type Serve = (stream: ClientStream, ingress: Ingress) => void;

const connections = new WeakMap<object, Connection>();
let opened = 0;

/** `client` is what stays the same from one of a connection's requests to the next. */
export function connectionOf(
  client: { readonly listener: { readonly path: string | undefined } },
  socket: Socket,
): Connection {
  let connection = connections.get(client);
  if (connection === undefined) {
    const unknown = client.listener.path === undefined ? "0.0.0.0" : UNIX_PEER;
    connection = {
      id: ++opened,
      peer: plainAddress(socket.remoteAddress ?? unknown),
      peerPort: socket.remotePort ?? 0,
      local: plainAddress(socket.localAddress ?? unknown),
      localPort: socket.localPort ?? 0,
      serverName: (socket as TLSSocket & { servername?: string | false }).servername || undefined,
    };
    connections.set(client, connection);
  }
  return connection;
}
