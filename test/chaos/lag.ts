/** How far behind this process is. The mock hosts live in it, and on a busy machine they stall with it. */

const BEAT_MS = 5;

/** Milliseconds on a clock that all processes of the machine share. */
export const now = () => Number(process.hrtime.bigint()) / 1e6;

let idleMs = 0;
let lookedAt = now();
let caughtUpAt = lookedAt;

/**
 * The earliest that anything now being read can have come. The loop idles only when no socket has
 * anything for it, so all that came before its last idle moment has been read.
 */
export function behindSince() {
  const { idleTime } = performance.nodeTiming;
  if (idleTime > idleMs) caughtUpAt = lookedAt;
  idleMs = idleTime;
  lookedAt = now();
  return caughtUpAt;
}

setInterval(behindSince, BEAT_MS).unref();
