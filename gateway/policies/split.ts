import type { RouteConfig } from "../config/schema/route.ts";
import { type Call, chain, type Handler } from "../core/call.ts";
import type { Random } from "../core/clock.ts";
import { getHeader } from "../core/headers.ts";
import { failure, type Reply } from "../core/reply.ts";
import type { ResponseEditOptions, RewriteOptions } from "../routing/rewrite.ts";
import { editResponse, rewrite } from "../routing/rewrite.ts";
import { pickByWeight } from "../upstream/balancing/balancers.ts";
import type { UpstreamCall, UpstreamHandler } from "../upstream/call.ts";
import { NO_DEADLINE } from "../upstream/call.ts";
import type { Upstream } from "../upstream/upstream.ts";
import type { Upstreams } from "../upstream/upstreams.ts";

export interface SplitOptions {
  readonly upstreams: Upstreams;
  readonly random: Random;
  readonly rewrite: RewriteOptions;
  readonly responseEdits: ResponseEditOptions;
}

/** Settles which upstream answers. It is chosen once, so a canary's retries stay on the canary. */
export function chooseUpstream(route: RouteConfig, options: SplitOptions, next: UpstreamHandler): Handler {
  const { upstreams, random, responseEdits } = options;
  const { hash_by: hashBy, upstream_header: header } = route;

  function send(
    { exchange, request, cancellation }: Call,
    upstream: Upstream,
    handle: UpstreamHandler,
  ): Promise<Reply> {
    exchange.upstream = upstream.name;
    request.body?.holdUpTo(route.max_replay_body);
    return handle({
      exchange,
      request,
      cancellation,
      upstream,
      hashBy,
      kind: "first",
      deadline: NO_DEADLINE,
    });
  }

  if (header !== undefined) {
    const byName = new Map([...upstreams].map((upstream) => [upstream.name, upstream]));
    return (call) => {
      const upstream = byName.get(getHeader(call.request.headers, header) ?? "");
      return upstream ? send(call, upstream, next) : Promise.resolve(failure("unknown_upstream"));
    };
  }

  const shares = (route.split ?? [{ upstream: route.upstream ?? "", weight: 1 }]).map(
    ({ upstream, weight, host, request_headers, response_headers }) => ({
      upstream: upstreams.get(upstream),
      weight,
      handle: chain<UpstreamCall>(
        response_headers && editResponse(response_headers, responseEdits),
        (host !== undefined || request_headers !== undefined) &&
          rewrite({ rewrite: { host }, request_headers, match: {} }, options.rewrite),
      )(next),
    }),
  );
  return (call) => {
    const { upstream, handle } = pickByWeight(shares, random);
    return send(call, upstream, handle);
  };
}
