/** Puts a question to a service on a request's behalf. Its hosts are balanced, judged and counted like any. */
import type { Call, ProxyRequest } from "../../core/call.ts";
import type { Clock } from "../../core/clock.ts";
import type { Attempt } from "../../core/exchange.ts";
import type { Records } from "../../core/records.ts";
import type { Reply } from "../../core/reply.ts";
import { ReplyBody } from "../../core/reply-body.ts";
import { NO_DEADLINE, type UpstreamHandler } from "../../upstream/call.ts";
import type { Upstream } from "../../upstream/upstream.ts";
import { timeout } from "../timeout.ts";

export type Question = Pick<ProxyRequest, "method" | "target" | "headers" | "body">;
/** `cause` is set if the service gave none. */
export type Answer = Pick<Reply, "status" | "headers" | "cause">;
export type Ask = (call: Call, question: Question) => Promise<Answer>;

export interface AskOptions {
  readonly clock: Clock;
  readonly records: Records;
  readonly send: UpstreamHandler;
}

export function asker(upstream: Upstream, timeoutMs: number, { clock, records, send }: AskOptions): Ask {
  const sendInTime = timeout(timeoutMs, { clock, coversConnect: true, coversBody: true })(send);

  return async ({ exchange, cancellation }, question) => {
    const attempts: Attempt[] = [];
    const reply = await sendInTime({
      // A record of its own: these are no attempts at the request, nor is its endpoint the service's.
      exchange: { ...exchange, attempts, grpc: undefined, endpoint: undefined, endpointKey: undefined },
      request: { ...question, hostHeader: "own", upgrade: undefined, interim: undefined },
      cancellation,
      upstream,
      kind: "first",
      deadline: NO_DEADLINE,
    });
    const report = (): void => records.backgroundFetches.emit({ exchange, attempts });
    // Reading the body, where dropping it would do, keeps the connection for the next question.
    if (reply.body instanceof ReplyBody) reply.body.pipe({ write: () => true, end: report, fail: report });
    else report();
    return reply;
  };
}
