/** What answers when the upstream has failed: a stale cached reply, then the route's `fallback` in order. */
import { type FallbackCondition, type FallbackConfig, UPSTREAM_FAILURES } from "../config/schema/fallback.ts";
import type { RespondConfig } from "../config/schema/respond.ts";
import { isRepeatable, type Policy, type ProxyRequest, READS } from "../core/call.ts";
import { CAUSES } from "../core/causes.ts";
import type { Attempt, Substitution } from "../core/exchange.ts";
import { setHeader } from "../core/headers.ts";
import { countedStatus, discard, type Reply } from "../core/reply.ts";
import { respond } from "../routing/respond.ts";
import type { UpstreamCall, UpstreamHandler } from "../upstream/call.ts";
import type { Upstream } from "../upstream/upstream.ts";
import type { Upstreams } from "../upstream/upstreams.ts";

export type Reason = Substitution["reason"];

/** A call with what the cache, further out, adds to it. */
export interface RecoverableCall extends UpstreamCall {
  /** The request without the cache's validators, which mean nothing to another upstream. */
  readonly asked?: ProxyRequest;
  readonly stale?: () => Reply | undefined;
  /** No client is waiting, so nothing needs to stand in. */
  readonly unattended?: boolean;
}

/** Finds a reply to give in place of a failure, if there is one. */
export type StandIn = (call: RecoverableCall, reason: Reason) => Promise<Reply | undefined>;

interface Step {
  readonly source: Substitution["source"];
  readonly on: readonly FallbackCondition[];
  answer(call: RecoverableCall): Promise<Reply | undefined> | Reply | undefined;
}

const STALE: Step = { source: "cache", on: ["5xx"], answer: (call) => call.stale?.() };

export function fallback(standIn: StandIn): Policy<RecoverableCall> {
  return (next) => async (call) => {
    const reply = await next(call);
    const status = countedStatus(reply);
    if (status < 400 || call.unattended) return reply;
    const substitute = await standIn(call, reply.cause ?? status);
    if (substitute === undefined) return reply;
    discard(reply);
    return substitute;
  };
}

/** `send` is the rest of the pipeline, so another upstream gets a timeout, retries and a token of its own. */
export function fallbackChain(
  configs: readonly FallbackConfig[],
  upstreams: Upstreams,
  send: UpstreamHandler,
): StandIn {
  const steps = [
    STALE,
    ...configs.map((config) =>
      config.respond === undefined
        ? upstreamStep(config, upstreams.get(config.upstream ?? ""), send)
        : respondStep(config, config.respond),
    ),
  ];

  return async (call, reason) => {
    for (const { source, on, answer } of steps) {
      if (call.cancellation.cause !== undefined) break;
      const reply = setsOff(reason, on) ? await answer(call) : undefined;
      if (reply === undefined) continue;
      call.exchange.fallback = { source, reason };
      setHeader(reply.headers, "x-weir-fallback", `${source}; reason=${reason}`);
      return reply;
    }
    return undefined;
  };
}

function setsOff(reason: Reason, conditions: readonly FallbackCondition[]): boolean {
  if (typeof reason === "string" && !UPSTREAM_FAILURES.includes(reason)) return false;
  const status = typeof reason === "string" ? CAUSES[reason].status : reason;
  return conditions.some(
    (condition) =>
      condition === reason ||
      condition === status ||
      (condition === "failure" && typeof reason === "string") ||
      (condition === "5xx" && status >= 500) ||
      (condition === "4xx" && status >= 400 && status < 500) ||
      (condition === "gateway_error" && status >= 502 && status <= 504),
  );
}

export function neverSent({ cause }: Attempt): boolean {
  return cause !== undefined && CAUSES[cause].repeat === "always";
}

function upstreamStep({ on, methods }: FallbackConfig, upstream: Upstream, send: UpstreamHandler): Step {
  return {
    source: "upstream",
    on,
    async answer(call) {
      const request = call.asked ?? call.request;
      if (request.body?.replayable === false) return undefined;
      if (!isRepeatable(request.method, methods) && !call.exchange.attempts.every(neverSent))
        return undefined;
      const reply = await send({ ...call, request, upstream, kind: "fallback" });
      const status = countedStatus(reply);
      if (reply.cause === undefined && status < 500 && !setsOff(status, on)) return reply;
      discard(reply);
      return undefined;
    },
  };
}

function respondStep({ on, methods }: FallbackConfig, config: RespondConfig): Step {
  // A cache further out must not keep a stand-in once the upstream is back.
  const reply = respond({ ...config, headers: { "cache-control": "no-store", ...config.headers } });
  return {
    source: "respond",
    on,
    answer({ request: { method, upgrade }, exchange }) {
      // A fixed HTTP reply would tell a gRPC client less than its host's own status does.
      if (exchange.attempts.at(-1)?.grpcStatus !== undefined) return undefined;
      // A fixed success would tell a client that its write was done, and is no answer to a handshake.
      const allowed = READS.has(method) || methods.includes(method) || methods.includes("*");
      return config.status >= 400 || (allowed && upgrade === undefined) ? reply() : undefined;
    },
  };
}
