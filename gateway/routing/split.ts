import type { RouteConfig } from "../config/schema/route.ts";
import { type Call, chain, type Handler, NO_DEADLINE, type UpstreamCall } from "../proxy/call.ts";
import { getHeader } from "../proxy/headers.ts";
import { failure, type Reply } from "../proxy/reply.ts";
import type { Services } from "../proxy/services.ts";
import { pickByWeight } from "../upstream/balancers.ts";
import type { Upstream } from "../upstream/upstream.ts";
import { editResponse, rewrite } from "./rewrite.ts";

/** Settles which upstream answers. It is chosen once, so a canary's retries stay on the canary. */
export function chooseUpstream(route: RouteConfig, services: Services, next: Handler): Handler<Call> {
  const { upstreams, random, rules } = services;
  const { hash_by: hashBy, upstream_header: header } = route;

  function send(
    { exchange, request, cancellation }: Call,
    upstream: Upstream,
    handle: Handler,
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
        response_headers && editResponse(response_headers, rules),
        (host !== undefined || request_headers !== undefined) &&
          rewrite({ rewrite: { host }, request_headers, match: {} }, rules),
      )(next),
    }),
  );
  return (call) => {
    const { upstream, handle } = pickByWeight(shares, random);
    return send(call, upstream, handle);
  };
}
