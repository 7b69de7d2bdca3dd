import type { RouteConfig } from "../config/schema/route.ts";
import { type Call, type Handler, NO_DEADLINE } from "../proxy/call.ts";
import type { Services } from "../proxy/services.ts";
import { pickByWeight } from "../upstream/balancers.ts";

/** Settles which upstream answers. It is chosen once, so a canary's retries stay on the canary. */
export function chooseUpstream(
  route: RouteConfig,
  { upstreams, random }: Services,
  next: Handler,
): Handler<Call> {
  const shares = (route.split ?? [{ upstream: route.upstream ?? "", weight: 1 }]).map(
    ({ upstream, weight }) => ({
      upstream: upstreams.get(upstream),
      weight,
    }),
  );

  return ({ exchange, request, cancellation }) => {
    const { upstream } = pickByWeight(shares, random);
    exchange.upstream = upstream.name;
    request.body?.holdUpTo(route.max_replay_body);
    return next({ exchange, request, cancellation, upstream, kind: "first", deadline: NO_DEADLINE });
  };
}
