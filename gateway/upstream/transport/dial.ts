import { connect as connectTcp, isIP, type Socket } from "node:net";
import { connect as connectTls } from "node:tls";
import type { Clock } from "../../clock.ts";
import type { Cause } from "../../proxy/causes.ts";

export interface Endpoint {
  /** Where to connect. */
  readonly address: string;
  readonly port: number;
  /** The name in the config, which the certificate must match. */
  readonly name: string;
  readonly tls: boolean;
}

export interface Dialing {
  readonly endpoint: Endpoint;
  readonly connectTimeout: number;
  readonly keepAlive: number;
  readonly clock: Clock;
}

export class DialError extends Error {
  readonly failure: Cause;

  constructor(failure: Cause, detail: string) {
    super(detail);
    this.failure = failure;
  }
}

export function describe(error: NodeJS.ErrnoException): string {
  return error.code === undefined || error.code.startsWith("UND_ERR") ? error.message : error.code;
}

/** Running out of descriptors or local ports is no fault of the host. */
const OUR_SHORTAGE = new Set(["EMFILE", "ENFILE", "EADDRNOTAVAIL", "ENOBUFS", "ENOMEM"]);

/** Calls `done` once. Destroying the returned socket gives up. */
export function dial(
  { endpoint, connectTimeout, clock }: Dialing,
  done: (error?: DialError) => void,
): Socket {
  const { address: host, port, name } = endpoint;
  const options = { host, port, autoSelectFamily: true, highWaterMark: 64 * 1024 };
  const socket = endpoint.tls
    ? connectTls({ ...options, servername: isIP(name) ? undefined : name, ALPNProtocols: ["http/1.1"] })
    : connectTcp(options);
  socket.setNoDelay(true).setKeepAlive(true, 60_000);

  let reached = false;
  let settled = false;
  const settle = (error?: DialError): void => {
    if (settled) return;
    settled = true;
    timer.cancel();
    if (error !== undefined) socket.destroy();
    done(error);
  };
  const timer = clock.after(connectTimeout, () =>
    settle(new DialError("connect_timeout", "connect timed out")),
  );
  socket.once("connect", () => {
    reached = true;
  });
  socket.once(endpoint.tls ? "secureConnect" : "connect", () => settle());
  socket.on("error", (error: NodeJS.ErrnoException) => {
    const cause = OUR_SHORTAGE.has(error.code ?? "")
      ? "overloaded"
      : reached
        ? "tls_failure"
        : "connect_failure";
    settle(new DialError(cause, describe(error)));
  });
  socket.once("close", () => settle(new DialError("connect_failure", "closed while connecting")));
  return socket;
}
