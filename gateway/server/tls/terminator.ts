import { constants, X509Certificate } from "node:crypto";
import type { Socket } from "node:net";
import { createServer, type Server, type TLSSocket } from "node:tls";
import type { ListenerTlsConfig } from "../../config/schema/listener-tls.ts";
import type { ClientConnection } from "../connection.ts";
import { peek } from "../peek.ts";
import { asTrustAnchors } from "./anchors.ts";
import { readHello } from "./hello.ts";

/** A DNS name is no longer, and the search for a wildcard is quadratic in it. */
const MAX_NAME_LENGTH = 255;

type Secured = (socket: TLSSocket) => void;

/** A listener's certificates, and the handshakes that use them. */
export class TlsTerminator {
  /** When the first certificate expires, in milliseconds since 1970. */
  readonly expiresAt: number;
  readonly #byName = new Map<string, Server>();
  readonly #default: Server | undefined;
  /** Node hands back a new socket, which only its addresses tie to the one that it was given. */
  readonly #handshakes = new Map<string, Secured>();

  /** `config` holds PEM text, not paths. */
  constructor(config: ListenerTlsConfig) {
    const expiries: number[] = [];
    for (const { cert, key, names } of config.certificates) {
      const leaf = new X509Certificate(cert);
      const server = this.#serverFor(cert, key, config);
      if (!config.require_known_name) this.#default ??= server;
      for (const name of names ?? namesOf(leaf)) if (!this.#byName.has(name)) this.#byName.set(name, server);
      expiries.push(Date.parse(leaf.validTo));
    }
    this.expiresAt = Math.min(...expiries);
  }

  accept(tcp: Socket, client: ClientConnection, secured: Secured): void {
    peek(tcp, readHello, (hello) => {
      if (hello === "malformed") return client.refuse("tls");
      const server = this.#choose(hello.serverName?.toLowerCase() ?? "");
      if (server === undefined) return client.refuse("unknown_name");
      const ends = endsOf(tcp);
      const failed = (): void => {
        this.#handshakes.delete(ends);
        client.listener.count("tls");
      };
      tcp.once("close", failed);
      this.#handshakes.set(ends, (socket) => {
        this.#handshakes.delete(ends);
        tcp.off("close", failed);
        secured(socket);
      });
      server.emit("connection", tcp);
    });
  }

  /** The exact name, or else the longest wildcard. */
  #choose(name: string): Server | undefined {
    if (name.length > MAX_NAME_LENGTH) return this.#default;
    let server = this.#byName.get(name);
    for (let dot = name.indexOf("."); server === undefined && dot > 0; dot = name.indexOf(".", dot + 1))
      server = this.#byName.get(`*${name.slice(dot)}`);
    return server ?? this.#default;
  }

  #serverFor(cert: string, key: string, config: ListenerTlsConfig): Server {
    const server = createServer({
      cert,
      key,
      ca: config.client_ca && asTrustAnchors(config.client_ca),
      requestCert: config.client_ca !== undefined,
      rejectUnauthorized: true,
      minVersion: `TLSv${config.min_version}`,
      maxVersion: `TLSv${config.max_version}`,
      ciphers: config.ciphers?.join(":"),
      ecdhCurve: config.curves?.join(":"),
      ALPNProtocols: config.alpn.length > 0 ? config.alpn : undefined,
      secureOptions: constants.SSL_OP_NO_RENEGOTIATION,
      // It cannot be turned off; `header_timeout` is what ends a slow handshake.
      handshakeTimeout: 2 ** 31 - 1,
    });
    return server
      .on("tlsClientError", (_, socket) => socket.destroy())
      .on("secureConnection", (socket) => {
        const secured = this.#handshakes.get(endsOf(socket));
        if (secured === undefined) socket.destroy();
        else secured(socket);
      });
  }
}

function endsOf({ remoteAddress, remotePort, localAddress }: Socket): string {
  return `${remoteAddress} ${remotePort} ${localAddress}`;
}

/** The common name counts only in a certificate that has no DNS names. */
function namesOf({ subjectAltName = "", subject = "" }: X509Certificate): string[] {
  const names = subjectAltName.match(/(?<=(^|, )DNS:)[^,]+/g) ?? subject.match(/(?<=^CN=).+/gm) ?? [];
  return names.map((name) => name.toLowerCase());
}
