import type { Socket } from "node:net";

/**
 * Reads a connection's first bytes until `judge` has a verdict, which it must reach within a bounded
 * number of them. The bytes are then put back, for whoever takes over the paused socket.
 */
export function peek<Verdict>(
  socket: Socket,
  judge: (bytes: Buffer) => Verdict | undefined,
  then: (verdict: Verdict) => void,
): void {
  let seen: Buffer | undefined;
  socket.on("data", function onData(chunk: Buffer) {
    seen = seen === undefined ? chunk : Buffer.concat([seen, chunk]);
    const verdict = judge(seen);
    if (verdict === undefined) return;
    socket.off("data", onData).pause().unshift(seen);
    then(verdict);
  });
}
