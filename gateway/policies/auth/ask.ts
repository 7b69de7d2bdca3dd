/** Puts a question to a service on a request's behalf. Its hosts are balanced, judged and counted like any. */
import type { ByteBudget } from "../../core/byte-budget.ts";
import type { Call, ProxyRequest } from "../../core/call.ts";
import type { Clock } from "../../core/clock.ts";
import type { Attempt } from "../../core/exchange.ts";
import type { HeaderList } from "../../core/headers.ts";
import type { Records } from "../../core/records.ts";
import type { Reply } from "../../core/reply.ts";
import { ReplyBody } from "../../core/reply-body.ts";
import { NO_DEADLINE, type UpstreamHandler } from "../../upstream/call.ts";
import type { Upstream } from "../../upstream/upstream.ts";
import { timeout } from "../timeout.ts";

export interface Question
  extends Pick<ProxyRequest, "method" | "target" | "headers" | "body" | "hostHeader"> {
  /** The longest body that is wanted of an answer with this status. At 0, the head is the whole answer. */
  keeps(status: number): number;
}

/** `cause` is set if the service gave none, or broke off in a body that was wanted. */
export interface Answer extends Pick<Reply, "status" | "headers" | "cause"> {
  /** Undefined if it was not wanted, or is longer than that. */
  readonly body: Buffer | undefined;
  readonly trailers: HeaderList;
  /** Until its head came. */
  readonly ms: number;
}

export type Ask = (call: Call, question: Question) => Promise<Answer>;

export interface AskOptions {
  readonly clock: Clock;
  readonly records: Records;
  readonly heldBytes: ByteBudget;
  readonly send: UpstreamHandler;
}

/** A `timeoutMs` of 0 is none. */
export function asker(upstream: Upstream, timeoutMs: number, options: AskOptions): Ask {
  const { clock, records, heldBytes, send } = options;
  const sendInTime =
    timeoutMs > 0 ? timeout(timeoutMs, { clock, coversConnect: true, coversBody: true })(send) : send;

  return async ({ exchange, cancellation }, { keeps, ...question }) => {
    const { method, headers } = question;
    const attempts: Attempt[] = [];
    const askedAt = clock.now();
    const reply = await sendInTime({
      // A record of its own: these are no attempts at the request, nor is its endpoint the service's.
      exchange: {
        ...exchange,
        method,
        headers,
        attempts,
        grpc: undefined,
        endpoint: undefined,
        endpointKey: undefined,
      },
      request: { ...question, upgrade: undefined, interim: undefined },
      cancellation,
      upstream,
      kind: "first",
      deadline: NO_DEADLINE,
    });
    const head: Answer = { ...reply, body: undefined, trailers: [], ms: clock.now() - askedAt };
    const report = (): void => records.backgroundFetches.emit({ exchange, method, attempts });
    const { body } = reply;
    if (!(body instanceof ReplyBody)) {
      report();
      return { ...head, body: Buffer.isBuffer(body) ? body : undefined };
    }

    const limit = keeps(reply.status);
    return new Promise((resolve) => {
      let chunks: Buffer[] | undefined = [];
      let bytes = 0;
      const settle = (rest?: Partial<Answer>): void => {
        if (chunks === undefined) return;
        chunks = undefined;
        heldBytes.giveBack(bytes);
        resolve({ ...head, ...rest });
      };
      if (limit === 0) settle();
      // Reading on, where dropping the body would do, keeps the connection for the next question.
      body.pipe({
        write(chunk) {
          if (bytes + chunk.length > limit) settle();
          if (chunks === undefined) return true;
          chunks.push(chunk);
          bytes += chunk.length;
          heldBytes.charge(chunk.length);
          return true;
        },
        end(trailers) {
          settle(chunks && { body: Buffer.concat(chunks), trailers });
          report();
        },
        fail(cause) {
          settle({ cause });
          report();
        },
      });
    });
  };
}
