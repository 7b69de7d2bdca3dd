/** Sends copies. Each shares nothing with its original, so nothing that befalls it reaches production. */

import type { MirrorConfig } from "../../config/schema/mirror.ts";
import type { ProxyRequest } from "../../core/call.ts";
import { Cancellation } from "../../core/cancellation.ts";
import { timeLimit } from "../../core/clock.ts";
import type { Attempt, CopyResult, Exchange } from "../../core/exchange.ts";
import { discard, type Reply } from "../../core/reply.ts";
import { ReplyBody } from "../../core/reply-body.ts";
import { RequestBody } from "../../core/request-body.ts";
import type { UpstreamHandler } from "../../upstream/call.ts";
import { NO_DEADLINE } from "../../upstream/call.ts";
import type { Upstream } from "../../upstream/upstream.ts";
import { isStream } from "./capture.ts";
import type { MirrorOptions } from "./options.ts";

export interface CopyRequest {
  readonly exchange: Exchange;
  readonly upstream: Upstream;
  /** Its `body` is still the original's. */
  readonly request: ProxyRequest;
}

/** Is shown the upstream's own reply, before its body is read. */
type ReplyListener = (reply: Reply) => void;

export class Copier {
  readonly #config: MirrorConfig;
  readonly #send: UpstreamHandler;
  readonly #options: MirrorOptions;
  #inFlight = 0;

  constructor(config: MirrorConfig, send: UpstreamHandler, options: MirrorOptions) {
    this.#config = config;
    this.#send = send;
    this.#options = options;
  }

  /** Call it as the original's body settles, which is the one moment when that is sure to be held. */
  async copy(copyRequest: CopyRequest, onReply?: ReplyListener): Promise<CopyResult> {
    const attempts: Attempt[] = [];
    const result = await this.#deliver(copyRequest, attempts, onReply);
    const { exchange, upstream } = copyRequest;
    this.#options.records.copies.emit({ exchange, upstream: upstream.name, result, attempts });
    return result;
  }

  async #deliver(
    { exchange, upstream, request }: CopyRequest,
    attempts: Attempt[],
    onReply?: ReplyListener,
  ): Promise<CopyResult> {
    const { clock, heldBytes, records } = this.#options;
    const body = request.body?.whole();
    if (request.body !== undefined && body === undefined) return "dropped_body";
    const bytes = body?.length ?? 0;
    if (this.#inFlight >= this.#config.max_in_flight || !heldBytes.takeSpare(bytes)) return "dropped_busy";

    this.#inFlight++;
    const cancellation = new Cancellation();
    cancellation.owner = {
      onFault(error) {
        records.events.fault(error);
        cancellation.cancel("internal_error");
      },
    };
    const timer = timeLimit(clock, this.#config.timeout, () => cancellation.cancel("timeout"));
    try {
      const reply = await this.#send({
        exchange: { ...exchange, attempts },
        request: { ...request, body: body && RequestBody.of(body, request.body?.trailers) },
        cancellation,
        upstream,
        kind: "first",
        deadline: NO_DEADLINE,
      });
      if (attempts.length === 0) return reply.cause === "overloaded" ? "dropped_busy" : "dropped_no_host";
      if (reply.cause !== undefined) return "failed";
      onReply?.(reply);
      return (await finish(reply)) ? "answered" : "failed";
    } catch (error) {
      cancellation.fault(error);
      return "failed";
    } finally {
      timer.cancel();
      this.#inFlight--;
      heldBytes.giveBack(bytes);
    }
  }
}

/** Reading a reply, where dropping it would do, keeps the connection for the next copy. A stream has no end. */
function finish(reply: Reply): Promise<boolean> | boolean {
  const { body } = reply;
  if (!(body instanceof ReplyBody) || isStream(reply)) {
    discard(reply);
    return true;
  }
  return new Promise((resolve) =>
    body.pipe({ write: () => true, end: () => resolve(true), fail: () => resolve(false) }),
  );
}
