/**
 * The order of the pipeline. Each route's stages are composed once, when the config loads,
 * so a route pays only for the policies that it uses.
 */
import type { RouteConfig } from "../config/schema/route.ts";
import { cors } from "../policies/cors.ts";
import { credentials } from "../policies/credentials/credentials.ts";
import { attemptHeaders, originalHeaders } from "../policies/envoy/headers.ts";
import { withOverrides } from "../policies/envoy/overrides.ts";
import { fallback, fallbackChain } from "../policies/fallback.ts";
import { fault } from "../policies/fault.ts";
import { hedge } from "../policies/hedge.ts";
import { mirror } from "../policies/mirror/mirror.ts";
import { rateLimit } from "../policies/rate-limit/rate-limit.ts";
import { retry, SAFE_RETRIES } from "../policies/retry/retry.ts";
import { timeout } from "../policies/timeout.ts";
import { redirect } from "../routing/redirect.ts";
import { refuse, respond } from "../routing/respond.ts";
import { editResponse, rewrite } from "../routing/rewrite.ts";
import { chooseUpstream } from "../routing/split.ts";
import { attempt, NO_TIMEOUTS } from "./attempt.ts";
import { type Call, chain, type Handler, type Policy, type UpstreamCall } from "./call.ts";
import type { Services } from "./services.ts";

export function pipeline(route: RouteConfig, services: Services): Handler<Call> {
  return chain<Call>(
    route.response_headers && editResponse(route.response_headers, services.rules),
    ...guards(route, services),
  )(answer(route, services));
}

/** The stages that may stop a request before it is answered. */
function guards(route: RouteConfig, services: Services): (Policy<Call> | false | undefined)[] {
  const byName = {
    cors: route.cors && cors(route.cors, services),
    rate_limit: route.rate_limit.length > 0 && rateLimit(route.name, services),
    fault: route.fault && fault(route.fault, services),
  };
  return [...new Set([...route.guard_order, "cors", "rate_limit", "fault"] as const)].map(
    (name) => byName[name],
  );
}

function answer(route: RouteConfig, services: Services): Handler<Call> {
  const { rules } = services;
  if (route.respond) return respond(route.respond, rules);
  if (route.refuse) return refuse(route.refuse);
  if (route.redirect) return redirect(route.redirect, route.match, rules);

  const send = rules.envoyHeaders
    ? withOverrides(route, (ordered) => reach(ordered, services))
    : reach(route, services);
  const standIn = fallbackChain(route.fallback, services.upstreams, send);
  const forward = chain<UpstreamCall>(
    services.caches.policy(route.name, standIn),
    ...route.mirror.map((config) => mirror(config, sendCopy(services), services)),
    (Boolean(route.cache) || route.fallback.length > 0) && fallback(standIn),
  )(send);

  return chain<Call>(
    rules.envoyHeaders && originalHeaders(route, services),
    (route.rewrite || route.request_headers) && rewrite(route, rules),
  )(chooseUpstream(route, services, forward));
}

/** All that is done to get a reply from one upstream. */
function reach(route: RouteConfig, services: Services): Handler {
  const { rules } = services;
  const retries = route.retry === undefined && !rules.literalRetries ? SAFE_RETRIES : route.retry;
  const timeouts = {
    overall: route.timeout,
    perTry: retries?.per_try_timeout ?? 0,
    idle: route.idle_timeout,
  };
  const vigils = route.hedge_after > 0 && !rules.literalRetries ? services.vigils : undefined;
  return chain<UpstreamCall>(
    route.timeout > 0 && timeout(route.timeout, services),
    retries && retry(retries, services),
    credentials(services.tokens),
    route.hedge_after > 0 && hedge(route.hedge_after, services),
    rules.envoyHeaders && attemptHeaders(route, services),
  )(attempt(timeouts, services, vigils));
}

/** A mirror's copy has a timeout of its own, and is repeated only where that is always safe. */
function sendCopy(services: Services): Handler {
  return chain<UpstreamCall>(
    !services.rules.literalRetries && retry(SAFE_RETRIES, services),
    credentials(services.tokens),
  )(attempt(NO_TIMEOUTS, services));
}
