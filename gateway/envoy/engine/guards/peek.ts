import type { Call } from "../../../core/call.ts";
import type { Cause } from "../../../core/causes.ts";
import { type Clock, type Timer, timeLimit } from "../../../core/clock.ts";
import type { RequestBody } from "../../../core/request-body.ts";

/** Reads a body until it has `wanted` bytes or ends, and leaves all of it for the next reader. */
export function peek(
  body: RequestBody,
  wanted: number,
  { cancellation }: Call,
  { clock, idleMs }: { clock: Clock; idleMs: number },
): Promise<Buffer | Cause> {
  return new Promise((resolve) => {
    const chunks: Buffer[] = [];
    let bytes = 0;
    let silence: Timer | undefined;
    let done = false;

    function finish(cause?: Cause): void {
      if (done) return;
      done = true;
      silence?.cancel();
      body.rewind();
      body.holdUpTo(wanted);
      resolve(cause ?? Buffer.concat(chunks.splice(0)));
    }
    function listen(): void {
      silence?.cancel();
      if (idleMs > 0 && !done) silence = timeLimit(clock, idleMs, () => finish("client_timeout"));
    }

    // The chunk that passes `wanted` must be held too. `max_held_bytes` still applies.
    body.holdUpTo(Infinity);
    const source = body.open(listen);
    if (Buffer.isBuffer(source)) return resolve(source);
    listen();
    cancellation.onCancel(finish);
    source.pipe({
      write(chunk) {
        if (done) return true;
        chunks.push(chunk);
        bytes += chunk.length;
        if (!body.replayable) finish("overloaded");
        else if (bytes >= wanted) finish();
        return true;
      },
      end: () => finish(),
      fail: () => finish("client_closed"),
    });
  });
}
