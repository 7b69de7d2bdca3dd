/**
 * The order of the pipeline. Each route's stages are composed once, when the config loads,
 * so a route pays only for the policies that it uses.
 */
import type { RouteConfig } from "../config/schema/route.ts";
import { mirror } from "../policies/mirror/mirror.ts";
import { rateLimit } from "../policies/rate-limit/rate-limit.ts";
import { retry, SAFE_RETRIES } from "../policies/retry/retry.ts";
import { timeout } from "../policies/timeout.ts";
import { redirect } from "../routing/redirect.ts";
import { respond } from "../routing/respond.ts";
import { editResponse, rewrite } from "../routing/rewrite.ts";
import { chooseUpstream } from "../routing/split.ts";
import { attempt } from "./attempt.ts";
import type { Call, Handler, Policy } from "./call.ts";
import type { Services } from "./services.ts";

export function pipeline(route: RouteConfig, services: Services): Handler<Call> {
  return chain(
    route.response_headers && editResponse(route.response_headers),
    route.rate_limit.length > 0 && rateLimit(services.limiters.of(route.name), services.clock),
  )(action(route, services));
}

function action(route: RouteConfig, services: Services): Handler<Call> {
  if (route.respond) return respond(route.respond);
  if (route.redirect) return redirect(route.redirect, route.match);

  const { clock, random } = services;
  const retries = route.retry === undefined ? SAFE_RETRIES : route.retry;
  const timeouts = {
    overall: route.timeout,
    perTry: retries?.per_try_timeout ?? 0,
    idle: route.idle_timeout,
  };
  const sendCopy = retry(SAFE_RETRIES, clock, random)(attempt({ overall: 0, perTry: 0, idle: 0 }, clock));

  const forward = chain(
    ...route.mirror.map((config) => mirror(config, sendCopy, services)),
    route.timeout > 0 && timeout(route.timeout, clock),
    retries !== null && retry(retries, clock, random),
  )(attempt(timeouts, clock));

  return chain((route.rewrite || route.request_headers) && rewrite(route))(
    chooseUpstream(route, services, forward),
  );
}

/** Stacks the policies that are present, the first outermost. */
function chain<In extends Call>(...policies: (Policy<In> | false | undefined)[]): Policy<In> {
  return (last) => policies.reduceRight((next: Handler<In>, policy) => (policy ? policy(next) : next), last);
}
