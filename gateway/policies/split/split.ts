import type { RouteConfig } from "../../config/schema/route.ts";
import { chain, type Handler } from "../../core/call.ts";
import type { Random } from "../../core/clock.ts";
import { getHeader } from "../../core/headers.ts";
import { failure, type Reply } from "../../core/reply.ts";
import type { ResponseEditOptions, RewriteOptions } from "../../routing/rewrite.ts";
import { editResponse, rewrite } from "../../routing/rewrite.ts";
import { pickByWeight } from "../../upstream/balancing/balancers.ts";
import { type KeyedCall, keyHash } from "../../upstream/balancing/hash-key.ts";
import type { UpstreamCall, UpstreamHandler } from "../../upstream/call.ts";
import { NO_DEADLINE } from "../../upstream/call.ts";
import type { Upstream } from "../../upstream/upstream.ts";
import type { Upstreams } from "../../upstream/upstreams.ts";
import type { Lineup } from "./guard.ts";
import type { SplitGuards } from "./guards.ts";
import { setNewCookies, withNewCookie } from "./new-cookies.ts";
import { pickByKey, type Seeded, seedsOf } from "./sticky.ts";

export interface SplitOptions {
  readonly upstreams: Upstreams;
  readonly guards: SplitGuards;
  readonly random: Random;
  readonly rewrite: RewriteOptions;
  readonly responseEdits: ResponseEditOptions;
}

interface Share extends Seeded {
  readonly upstream: Upstream;
  readonly handle: UpstreamHandler;
}

/** Settles which upstream answers. It is chosen once, so a canary's retries stay on the canary. */
export function chooseUpstream(route: RouteConfig, options: SplitOptions, next: UpstreamHandler): Handler {
  const { upstreams, random } = options;
  const { hash_by: hashBy, upstream_header: header } = route;
  const splitBy = route.split && route.split_by;

  function send(
    call: KeyedCall,
    upstream: Upstream,
    handle: UpstreamHandler,
    share?: number,
  ): Promise<Reply> {
    const { balance, hash_by } = upstream.config;
    const hostsBy = balance === "hash" ? (hashBy ?? hash_by) : undefined;
    const { exchange, request, cancellation, newKeys } = withNewCookie(hostsBy, call);
    exchange.upstream = upstream.name;
    request.body?.holdUpTo(route.max_replay_body);
    const reply = handle({
      exchange,
      request,
      cancellation,
      upstream,
      share,
      hashBy,
      newKeys,
      kind: "first",
      deadline: NO_DEADLINE,
    });
    return newKeys === undefined ? reply : reply.then((it) => setNewCookies(it, newKeys, [splitBy, hostsBy]));
  }

  if (header !== undefined) {
    const byName = new Map([...upstreams].map((upstream) => [upstream.name, upstream]));
    return (call) => {
      const upstream = byName.get(getHeader(call.request.headers, header) ?? "");
      return upstream ? send(call, upstream, next) : Promise.resolve(failure("unknown_upstream"));
    };
  }

  const all = sharesOf(route, options, next);
  const guard = options.guards.of(route.name);
  let lineup: Lineup | undefined;
  let shares = all;
  return (asked) => {
    const latest = guard?.lineup();
    if (latest !== lineup) shares = all.filter(({ upstream }) => latest?.has(upstream));
    lineup = latest;
    const call = withNewCookie(splitBy, asked);
    const user = splitBy && keyHash(splitBy, call);
    const { upstream, handle, seed } =
      user === undefined ? pickByWeight(shares, random) : pickByKey(shares, user);
    guard?.watch(call.exchange, upstream, user);
    return send(call, upstream, handle, seed);
  };
}

function sharesOf(route: RouteConfig, options: SplitOptions, next: UpstreamHandler): Share[] {
  const configs = route.split ?? [{ upstream: route.upstream ?? "", weight: 1 }];
  const seeds = seedsOf(configs.map(({ upstream }) => upstream));
  return configs.map(({ upstream, weight, host, request_headers, response_headers }, index) => ({
    upstream: options.upstreams.get(upstream),
    weight,
    seed: seeds[index] as number,
    handle: chain<UpstreamCall>(
      response_headers && editResponse(response_headers, options.responseEdits),
      (host !== undefined || request_headers !== undefined) &&
        rewrite({ rewrite: { host }, request_headers, match: {} }, options.rewrite),
    )(next),
  }));
}
