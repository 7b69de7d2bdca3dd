import type { MirrorConfig } from "../../config/schema/mirror.ts";
import {
  type Handler,
  NO_DEADLINE,
  type Policy,
  type ProxyRequest,
  type UpstreamCall,
} from "../../proxy/call.ts";
import { Cancellation } from "../../proxy/cancellation.ts";
import type { Attempt, CopyResult } from "../../proxy/exchange.ts";
import { editHeaders, setHeader } from "../../proxy/headers.ts";
import type { Reply } from "../../proxy/reply.ts";
import { ReplyBody } from "../../proxy/reply-body.ts";
import { RequestBody } from "../../proxy/request-body.ts";
import type { Services } from "../../proxy/services.ts";

/**
 * Sends copies of requests to another upstream. A copy leaves only once its body is whole, and
 * shares nothing with the original, so production never waits for it and staging never sees half.
 */
export function mirror(config: MirrorConfig, send: Handler, services: Services): Policy {
  const { clock, random, records, allowance } = services;
  const upstream = services.upstreams.get(config.upstream ?? "");
  let inFlight = 0;

  function isChosen({ method, upgrade }: ProxyRequest): boolean {
    return (
      upgrade === undefined && config.methods?.includes(method) !== false && random() * 100 < config.percent
    );
  }

  async function copy({ exchange, request }: UpstreamCall, attempts: Attempt[]): Promise<CopyResult> {
    const body = request.body?.whole();
    if (request.body !== undefined && body === undefined) return "dropped_body";
    const bytes = body?.length ?? 0;
    if (inFlight >= config.max_in_flight || !allowance.take(bytes)) return "dropped_busy";

    inFlight++;
    const cancellation = new Cancellation();
    const timer = clock.after(config.timeout, () => cancellation.cancel("timeout"));
    try {
      const reply = await send({
        exchange: { ...exchange, attempts },
        request: copyOf(request, body, config),
        cancellation,
        upstream,
        kind: "first",
        deadline: NO_DEADLINE,
      });
      if (attempts.length === 0) return reply.cause === "overloaded" ? "dropped_busy" : "dropped_no_host";
      return (await readToEnd(reply)) ? "answered" : "failed";
    } finally {
      timer.cancel();
      inFlight--;
      allowance.giveBack(bytes);
    }
  }

  return (next) => (call) => {
    const reply = next(call);
    if (!isChosen(call.request)) return reply;

    const { exchange, request } = call;
    exchange.mirrors = [...(exchange.mirrors ?? []), upstream.name];
    const start = (): void => {
      const attempts: Attempt[] = [];
      copy(call, attempts).then(
        (result) => records.copies.emit({ exchange, upstream: upstream.name, result, attempts }),
        (error: unknown) => records.events.fault(error),
      );
    };
    if (request.body === undefined) start();
    else request.body.whenSettled(start);
    return reply;
  };
}

function copyOf(request: ProxyRequest, body: Buffer | undefined, config: MirrorConfig): ProxyRequest {
  const headers = [...request.headers];
  if (config.headers !== undefined) editHeaders(headers, config.headers);
  if (config.host !== undefined) setHeader(headers, "host", config.host);
  setHeader(headers, "x-weir-mirror", "1");
  const hostHeader = (config.host ?? config.headers?.set?.host) === undefined ? request.hostHeader : "keep";
  return { ...request, headers, hostHeader, body: body && RequestBody.of(body) };
}

/** Reading a reply, where dropping it would do, keeps the connection for the next copy. */
function readToEnd({ body, cause }: Reply): Promise<boolean> {
  if (!(body instanceof ReplyBody)) return Promise.resolve(cause === undefined);
  return new Promise((resolve) =>
    body.pipe({ write: () => true, end: () => resolve(true), fail: () => resolve(false) }),
  );
}
