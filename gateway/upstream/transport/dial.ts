import { connect as connectTcp, type OnReadOpts, type Socket } from "node:net";
import { connect as connectTls } from "node:tls";
import type { UpstreamConfig } from "../../config/schema/upstream.ts";
import type { Cause } from "../../core/causes.ts";
import { type Clock, timeLimit } from "../../core/clock.ts";
import type { ConnectionCounts } from "./counts.ts";
import { explainHandshake, type TlsOptions } from "./tls.ts";

export interface Endpoint {
  /** Where to connect. Under logical DNS it follows the name. */
  address: string;
  readonly port: number;
  /** A Unix socket, in place of the address and port. */
  readonly path?: string | undefined;
  /** The name in the config, which the certificate must match. */
  readonly name: string;
  readonly tls: boolean;
}

/** What all hosts of an upstream share. */
export interface ConnectionSettings {
  readonly protocol: UpstreamConfig["protocol"];
  readonly tls: TlsOptions;
  readonly counts: ConnectionCounts | undefined;
  readonly connectTimeout: number;
  readonly keepAlive: number;
  readonly clock: Clock;
}

export interface Dialing extends ConnectionSettings {
  readonly endpoint: Endpoint;
}

export class DialError extends Error {
  readonly failure: Cause;

  constructor(failure: Cause, detail: string) {
    super(detail);
    this.failure = failure;
  }
}

export function describe(error: NodeJS.ErrnoException): string {
  return isHandshakeAlert(error) ? explainHandshake(error) : (error.code ?? error.message);
}

/** Under TLS 1.3 a server refuses our certificate only after the handshake seems done. It has read nothing. */
export function isHandshakeAlert({ code = "" }: NodeJS.ErrnoException): boolean {
  return /^ERR_SSL_.*ALERT_.*(CERTIFICATE|UNKNOWN_CA|HANDSHAKE|ACCESS_DENIED|DECRYPT_ERROR)/.test(code);
}

/** Running out of descriptors or local ports is no fault of the host. */
export const OUR_SHORTAGE = new Set(["EMFILE", "ENFILE", "EADDRNOTAVAIL", "ENOBUFS", "ENOMEM"]);

export interface DialOptions {
  /** The protocols for ALPN. */
  readonly offered?: string[];
  readonly onread?: OnReadOpts | undefined;
}

/** Calls `done` once, with the time that any TLS handshake took. Destroying the returned socket gives up. */
export function dial(
  { endpoint, tls, connectTimeout, clock, counts }: Dialing,
  { offered, onread }: DialOptions,
  done: (error?: DialError, tlsMs?: number) => void,
): Socket {
  const { address: host, port, path, name } = endpoint;
  const options = { host, port, path, onread, autoSelectFamily: true, highWaterMark: 64 * 1024 };
  const socket = endpoint.tls
    ? connectTls({ ...options, ...tls(name), ALPNProtocols: offered })
    : connectTcp(options);
  socket.setNoDelay(true).setKeepAlive(true, 60_000);
  counts?.add("total");
  counts?.add("active");
  socket.once("close", () => counts?.add("active", -1));

  let reachedAt: number | undefined;
  let settled = false;
  const settle = (error?: DialError): void => {
    if (settled) return;
    settled = true;
    timer.cancel();
    if (error !== undefined) socket.destroy();
    if (error !== undefined && error.failure !== "abandoned") counts?.add("failed");
    if (error?.failure === "connect_timeout") counts?.add("timedOut");
    done(error, endpoint.tls && reachedAt !== undefined ? clock.now() - reachedAt : undefined);
  };
  const timer = timeLimit(clock, connectTimeout, () =>
    settle(new DialError("connect_timeout", "connect timed out")),
  );
  socket.once("connect", () => {
    reachedAt = clock.now();
  });
  socket.once(endpoint.tls ? "secureConnect" : "connect", () => settle());
  socket.on("error", (error: NodeJS.ErrnoException) => {
    const cause = OUR_SHORTAGE.has(error.code ?? "")
      ? "overloaded"
      : reachedAt !== undefined
        ? "tls_failure"
        : "connect_failure";
    settle(new DialError(cause, cause === "tls_failure" ? explainHandshake(error) : describe(error)));
  });
  socket.once("close", () => settle(new DialError("abandoned", "closed while connecting")));
  return socket;
}
