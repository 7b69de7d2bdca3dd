import type { ByteBudget } from "../../core/byte-budget.ts";
import type { Cause } from "../../core/causes.ts";
import { ReplyBody } from "../../core/reply-body.ts";
import { CHUNK_COST } from "../../core/request-body.ts";

/** `unfit`: too large for its limit or the budget, or with trailers. A cause: it broke off. */
export type Collected = Buffer | "unfit" | Cause;

/**
 * Gathers a body while passing it on as it comes. Until `done` is called the body is read at
 * the upstream's pace, so a slow reader holds up nobody else; after that, at the reader's.
 */
export function collect(
  source: ReplyBody,
  maxBytes: number,
  heldBytes: ByteBudget,
  done: (result: Collected) => void,
): ReplyBody {
  let chunks: Buffer[] | undefined = [];
  let bytes = 0;
  let charged = 0;
  let unread = false;

  function finish(result: Collected): void {
    if (chunks === undefined) return;
    chunks = undefined;
    heldBytes.giveBack(charged);
    done(result);
    if (unread) source.discard();
  }

  const relay = new ReplyBody({
    resume: () => source.resume(),
    abandon() {
      unread = true;
      if (chunks === undefined) source.discard();
    },
  });
  source.pipe({
    write(chunk) {
      const wantsMore = unread || relay.push(chunk);
      if (chunks === undefined) return wantsMore;
      bytes += chunk.length;
      if (bytes > maxBytes || !heldBytes.take(chunk.length + CHUNK_COST)) {
        finish("unfit");
        return wantsMore;
      }
      charged += chunk.length + CHUNK_COST;
      chunks.push(chunk);
      return true;
    },
    end(trailers) {
      if (chunks !== undefined) finish(trailers.length === 0 ? joined(chunks, bytes) : "unfit");
      relay.end(trailers);
    },
    fail(cause) {
      finish(cause);
      relay.fail(cause);
    },
  });
  return relay;
}

/** In memory of its own: a slice of Node's pool would keep the whole pool alive, uncounted. */
function joined(chunks: readonly Buffer[], bytes: number): Buffer {
  const whole = Buffer.allocUnsafeSlow(bytes);
  let offset = 0;
  for (const chunk of chunks) offset += chunk.copy(whole, offset);
  return whole;
}
