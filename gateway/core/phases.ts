import type { Attempt } from "./exchange.ts";

/** Where an attempt's time went, in milliseconds. A phase that it never finished or never had is undefined. */
export interface Phases {
  readonly queue: number | undefined;
  readonly connect: number | undefined;
  readonly tls: number | undefined;
  /** From having a connection to the reply's head, which includes any upload. */
  readonly wait: number | undefined;
  readonly body: number | undefined;
}

export function phasesOf({ queuedMs, startedAt, connectedAt, tlsMs, answeredAt, endedAt }: Attempt): Phases {
  return {
    queue: queuedMs || undefined,
    connect: span(startedAt + (tlsMs ?? 0), connectedAt),
    tls: tlsMs,
    wait: span(connectedAt, answeredAt),
    body: span(answeredAt, endedAt),
  };
}

/** From the start to the end of the reply, less waits for the client. Undefined for a stream, or with no reply. */
export function lastByteMs(attempt: Attempt): number | undefined {
  const { startedAt, answeredAt, endedAt, uploadMs, heldBackMs, streamed } = attempt;
  if (streamed || answeredAt === undefined || endedAt === undefined) return undefined;
  return Math.max(0, endedAt - startedAt - uploadMs - heldBackMs);
}

function span(from: number | undefined, to: number | undefined): number | undefined {
  return from === undefined || to === undefined ? undefined : Math.max(0, to - from);
}
