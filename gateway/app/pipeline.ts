/**
 * The order of the pipeline. Each route's stages are composed once for each config,
 * so a route pays only for the policies that it uses.
 */
import { GUARDS, type GuardName, type RouteConfig } from "../config/schema/route.ts";
import { type Call, chain, type Handler, type Policy } from "../core/call.ts";
import { bodyLimit } from "../policies/body-limit.ts";
import { cors } from "../policies/cors.ts";
import { credentials } from "../policies/credentials/credentials.ts";
import { fallback, fallbackChain } from "../policies/fallback.ts";
import { fault } from "../policies/fault.ts";
import { corsForGrpcWeb } from "../policies/grpc-web/cors.ts";
import { grpcWeb } from "../policies/grpc-web/grpc-web.ts";
import { hedge } from "../policies/hedge.ts";
import { mirror } from "../policies/mirror/mirror.ts";
import { limitsAround } from "../policies/rate-limit/around-auth.ts";
import { rateLimit } from "../policies/rate-limit/rate-limit.ts";
import { retry, SAFE_RETRIES } from "../policies/retry/retry.ts";
import { chooseUpstream } from "../policies/split/split.ts";
import { timeout } from "../policies/timeout.ts";
import { redirect } from "../routing/redirect.ts";
import { refuse, respond } from "../routing/respond.ts";
import { reverse } from "../routing/reverse.ts";
import { editResponse, rewrite } from "../routing/rewrite.ts";
import { attempt, NO_TIMEOUTS } from "../upstream/attempt.ts";
import type { UpstreamCall, UpstreamHandler } from "../upstream/call.ts";
import type { StageOptions } from "./stage-options.ts";

export function pipeline(route: RouteConfig, options: StageOptions): Handler {
  return chain<Call>(
    route.compress && options.rules.compress(route.compress, options.compress),
    route.response_headers && editResponse(route.response_headers, options.responseEdits),
    options.rules.beforeGuards?.(route),
    ...guards(route, options),
    route.max_request_body ? bodyLimit(route.max_request_body) : undefined,
    options.middleware.policy(route),
  )(answer(route, options));
}

/** The stages that may stop a request before it is answered. */
function guards(route: RouteConfig, options: StageOptions): (Policy | false | undefined)[] {
  const widensCors = route.grpc_web && !options.rules.grpcWeb.literal;
  const byName: Partial<Record<GuardName, Policy | false | undefined>> = {
    cors: route.cors && cors(widensCors ? corsForGrpcWeb(route.cors) : route.cors, options.cors),
    grpc_web: route.grpc_web === true && grpcWeb(options.rules.grpcWeb),
    rate_limit: admission(route, options),
    fault: route.fault && fault(route.fault, options.fault),
    ...options.rules.moreGuards?.(route, { ...options.auth, send: sendAside(options) }),
  };
  return [...new Set([...route.guard_order, ...GUARDS])].map((name) => byName[name]);
}

/** Who may come in, and how often. */
function admission({ name, auth, rate_limit }: RouteConfig, options: StageOptions): Policy | false {
  if (auth === undefined) return rate_limit.length > 0 && rateLimit(name, options.rateLimit);
  const authenticate = options.authentication.policy(auth, { ...options.auth, send: sendAside(options) });
  return limitsAround(authenticate, name, auth, options.rateLimit);
}

function answer(route: RouteConfig, options: StageOptions): Handler {
  const { rules } = options;
  if (route.respond) return respond(route.respond, rules.respond);
  if (route.refuse) return refuse(route.refuse);
  if (route.redirect) return redirect(route.redirect, route.match, options.redirect);

  const send = rules.aroundUpstream?.(route, (changed) => reach(changed, options)) ?? reach(route, options);
  const standIn = fallbackChain(route.fallback, options.upstreams, send);
  const forward = chain<UpstreamCall>(
    // Inside the split, whose cookies have the client's paths already.
    route.rewrite?.reverse && reverse(route.rewrite, route.match, options.reverse),
    options.caches.policy(route.name, standIn),
    ...route.mirror.map((config) => mirror(config, sendAside(options), options.mirror)),
    (Boolean(route.cache) || route.fallback.length > 0) && fallback(standIn),
  )(send);

  return chain<Call>(
    rules.beforeRewrite?.(route),
    (route.rewrite || route.request_headers) && rewrite(route, options.rewrite),
  )(chooseUpstream(route, options.split, forward));
}

/** All that is done to get a reply from one upstream. */
function reach(route: RouteConfig, options: StageOptions): UpstreamHandler {
  const { rules } = options;
  const retries = route.retry === undefined && !rules.retry.literal ? SAFE_RETRIES : route.retry;
  const hedges = route.hedge_after > 0;
  return chain<UpstreamCall>(
    route.timeout > 0 && timeout(route.timeout, options.timeout),
    retries && retry(retries, options.retry),
    credentials(options.tokens),
    hedges && hedge(route.hedge_after, options.hedge),
    rules.aroundAttempt?.(route),
  )(
    attempt({
      ...options.attempt,
      overall: route.timeout,
      perTry: retries?.per_try_timeout ?? 0,
      idle: route.idle_timeout,
      abandoned: hedges && !rules.hedge.unconditional ? options.abandoned : undefined,
    }),
  );
}

/** A mirror's copy or a question to a service has its own timeout, and is repeated only where that is always safe. */
function sendAside(options: StageOptions): UpstreamHandler {
  return chain<UpstreamCall>(
    !options.retry.literal && retry(SAFE_RETRIES, options.retry),
    credentials(options.tokens),
  )(attempt({ ...options.attempt, ...NO_TIMEOUTS }));
}
