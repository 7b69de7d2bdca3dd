import type { Server } from "../harness/processes.ts";
import type { Scope } from "../harness/scope.ts";

/** The terms on which every contender that can eject a host meets an incident. */
export interface Failover {
  failuresToEject: number;
  ejectionSeconds: number;
  perTryTimeoutMs: number;
}

export interface Setup {
  hosts: readonly string[];
  /** Where traces go; none are taken without it. */
  collector?: string;
  failover?: Failover;
  /** The route's timeout, for weir and Envoy. */
  timeoutMs?: number;
  /** Serve HTTP/2 over TLS, with this PEM text. */
  tls?: { cert: string; key: string };
}

export interface Contender {
  name: string;
  /** What it runs with, for the report. */
  description: string;
  /** Whether it heeds `Setup.tls`. */
  takesTls?: boolean;
  /** How to get it, when it is not installed. */
  missing(): string | undefined;
  start(scope: Scope, setup: Setup): Promise<Server>;
}

export const RETRIES = 2;
export const TRACE_PERCENT = 1;
/** Requests a second: the limit is checked on every request, and never reached. */
export const UNREACHED_LIMIT = 10_000_000;
