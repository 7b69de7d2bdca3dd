import { z } from "zod";
import { auth } from "./auth.ts";
import { cache } from "./cache.ts";
import { compress } from "./compress.ts";
import { cors } from "./cors.ts";
import { deadline, grpcTimeout } from "./deadlines.ts";
import { ENVOY_GUARDS, envoyGuardKeys } from "./envoy-guards.ts";
import { fallback } from "./fallback.ts";
import { fault } from "./fault.ts";
import { hashBy } from "./hash-by.ts";
import { headerEdits, headerName, headerValue, path, regex, status } from "./http.ts";
import { atMostOne, match } from "./match.ts";
import { middleware } from "./middleware.ts";
import { mirror } from "./mirror.ts";
import { caller, endpoints } from "./names.ts";
import { rateLimit } from "./rate-limit.ts";
import { respond } from "./respond.ts";
import { retry } from "./retry.ts";
import { objective } from "./telemetry.ts";
import {
  choice,
  duration,
  ENVOY_ONLY,
  flag,
  integer,
  list,
  name,
  shorthand,
  size,
  switchable,
  text,
  textForm,
} from "./values.ts";

const rewrite = z
  .strictObject({
    prefix: path.optional().describe("Replaces the part of the path that the route matched."),
    path: path.optional().describe("Replaces the whole path; `{name}` is a parameter of `match.template`."),
    regex: regex.optional().describe("Every match in the path is replaced by `to`."),
    to: text.optional().describe("The replacement for `regex`; `$1` is its first group."),
    host: headerValue.optional().describe("The `Host` to send."),
    own_host: flag
      .optional()
      .describe("Send each host its own name as `Host`; `false` keeps the client's, for https hosts too."),
    host_from: headerName.optional().describe("A request header whose value is sent as `Host`."),
    reverse: flag.optional().describe("Undo `prefix` in the `Location` and cookie paths of replies."),
  })
  .superRefine(atMostOne("host", "own_host", "host_from"))
  .superRefine(atMostOne("prefix", "path", "regex"))
  .refine((config) => !config.reverse || config.prefix !== undefined, '"reverse" needs a "prefix" to undo')
  .refine(
    (config) => (config.regex === undefined) === (config.to === undefined),
    '"regex" and "to" go together',
  );

const share = z.strictObject({
  upstream: name.describe("The upstream that gets this share."),
  weight: integer(0).describe("Its weight among the shares."),
  host: headerValue.optional().describe("The `Host` to send for this share."),
  request_headers: headerEdits.optional().describe("Edits on the way upstream, after the route's."),
  response_headers: headerEdits.optional().describe("Edits on the way back, before the route's."),
});

const splitGuard = z.strictObject({
  baseline: name
    .optional()
    .describe("The old version, which only an outage withdraws; the one that came first, unless given."),
});

const redirect = z
  .strictObject({
    to: headerValue.optional().describe("The whole `Location`, in place of the parts below."),
    scheme: choice(["http", "https"]).optional().describe("The new scheme."),
    host: headerValue.optional().describe("The new host."),
    port: integer(1, 65535).optional().describe("The new port."),
    path: path
      .optional()
      .describe("The new path; here and in `to`, `{name}` is a parameter of `match.template`."),
    prefix: path.optional().describe("Replaces the part of the path that the route matched."),
    regex: regex.optional().describe("Every match in the path is replaced by `replacement`."),
    replacement: text.optional().describe("The replacement for `regex`; `$1` is its first group."),
    strip_query: flag.prefault(false).describe("Leave the query out."),
    status: status
      .refine((code) => [301, 302, 303, 307, 308].includes(code), "expected 301, 302, 303, 307 or 308")
      .prefault(302)
      .describe("301, 302, 303, 307 or 308."),
  })
  .superRefine(atMostOne("to", "path", "prefix", "regex"));

/** `100/s`, `100 per minute`, or nginx's `10r/s`. */
const RATE = /^(?<requests>\d+)\s*r?\s*(?:\/|per )\s*(?<per>.+)$/;

const ACTIONS = ["upstream", "split", "upstream_header", "redirect", "respond", "refuse"] as const;
export const GUARDS = ["cors", "grpc_web", "rate_limit", "fault", ...ENVOY_GUARDS, "buffer"] as const;

export const route = z
  .strictObject({
    name: name.optional().describe("Shown in metrics, logs and traces; the upstream's name unless given."),
    match: match.prefault({}).describe("Which requests this route takes; all, unless given."),
    upstream: name.optional().describe("The upstream that answers."),
    split: list(share, 1)
      .refine((shares) => shares.some(({ weight }) => weight > 0), "at least one weight must be above 0")
      .optional()
      .describe("Several upstreams that answer, by weight."),
    split_by: hashBy
      .optional()
      .describe("What keeps a user on one upstream of the split, as `hash_by` spells it."),
    split_guard: switchable(splitGuard)
      .optional()
      .describe(
        "Pass over an upstream of the split that has no host, and withdraw one that is clearly worse.",
      ),
    upstream_header: headerName
      .optional()
      .meta(ENVOY_ONLY)
      .describe("A request header that names the upstream. Clients can then reach every upstream."),
    refuse: choice(["no_route", "unknown_upstream"])
      .optional()
      .meta(ENVOY_ONLY)
      .describe("Answer as if no route had matched, or as if its upstream were missing."),
    redirect: shorthand("to", redirect).optional().describe("Answer with a redirect."),
    respond: textForm(/^(?<status>\d{3})$/, respond)
      .optional()
      .describe("Answer with a fixed reply, or just a status."),
    readiness: flag
      .optional()
      .describe("Answer 503 while weir drains or is set unhealthy; for a load balancer's checks."),
    rewrite: rewrite.optional().describe("Changes to the path and `Host` on the way upstream."),
    request_headers: headerEdits.optional().describe("Edits on the way upstream."),
    response_headers: headerEdits.optional().describe("Edits on the way back."),
    timeout: duration
      .prefault("15s")
      .describe("From the end of the request to the response headers, over all attempts; 0 is off."),
    grpc_timeout: grpcTimeout
      .optional()
      .meta(ENVOY_ONLY)
      .describe("A gRPC call's `grpc-timeout` takes the place of `timeout`, under Envoy's rules."),
    deadline: deadline
      .optional()
      .meta(ENVOY_ONLY)
      .describe("The longest that a request may last, under Envoy's rules."),
    idle_timeout: duration
      .prefault("5m")
      .describe("The longest silence in a request, reply or WebSocket; 0 is off."),
    middleware: list(middleware)
      .optional()
      .describe(
        "Modules whose default export is Hono middleware, by their paths from this file; the first is outermost.",
      ),
    max_request_body: size.optional().describe("A larger request body gets a 413; 0 is off."),
    max_replay_body: size
      .prefault("1MiB")
      .describe(
        "The largest request body that is held to be retried or mirrored, and the largest reply that middleware may read.",
      ),
    retry: switchable(textForm(/^(?<retries>\d+)$/, retry))
      .optional()
      .describe(
        "Retries, or just their number. Without it, only what is always safe is repeated; `false` repeats nothing.",
      ),
    auth: auth.optional().describe("Who may call: by a signed token, by a key, or as a service says."),
    rate_limit: list(textForm(RATE, rateLimit))
      .prefault([])
      .describe("Token buckets, or rates such as `100/s`; a request needs a token from each."),
    compress: switchable(compress).optional().describe("Compress replies for the clients that ask."),
    cache: switchable(cache).optional().describe("Keep replies in memory, and answer from them."),
    fallback: list(shorthand("upstream", fallback))
      .prefault([])
      .describe("What answers when the upstream fails, tried in order."),
    hedge_after: duration
      .prefault(0)
      .describe("After this long without an answer, also ask another host; 0 is off."),
    hash_by: hashBy
      .optional()
      .describe("What keeps a client on one host, in place of the upstream's own `hash_by`."),
    endpoints: endpoints
      .optional()
      .describe(
        "Paths such as `/orders/{id}` that name endpoints, before any that weir learns; `false` names none.",
      ),
    caller: caller
      .optional()
      .describe("What names a caller, in place of the product in `User-Agent`; `false` names none."),
    objective: objective
      .optional()
      .describe("What the route promises its clients; the shipped alerts follow it."),
    cors: cors.optional().describe("Answer browsers' preflights, and mark replies as readable."),
    grpc_web: flag.optional().describe("Translate browsers' gRPC-Web calls into gRPC."),
    fault: fault.optional().describe("Delay or fail requests on purpose, to test their senders."),
    ...envoyGuardKeys,
    buffer: z
      .strictObject({ max_size: size.describe("A larger body gets a 413.") })
      .optional()
      .meta(ENVOY_ONLY)
      .describe("Wait for all of a request's body before going on."),
    guard_order: list(choice(GUARDS))
      .prefault([])
      .meta(ENVOY_ONLY)
      .describe(
        "Guards to run first; the rest follow as `cors`, `grpc_web`, `rate_limit`, `fault`, then the four above.",
      ),
    websocket: flag.optional().describe("Allow WebSockets; as the listener says unless given."),
    attempt_count: list(choice(["request", "response"]))
      .optional()
      .meta(ENVOY_ONLY)
      .describe("Where `x-envoy-attempt-count` is sent, under Envoy's rules."),
    mirror: list(shorthand("upstream", mirror))
      .prefault([])
      .describe("Copies of requests, sent to another upstream."),
  })
  .superRefine(atMostOne(...ACTIONS))
  .refine((config) => !config.rewrite?.reverse || config.match.template === undefined, {
    path: ["rewrite", "reverse"],
    error: "a route that matches by template has no prefix to put back",
  })
  .refine(
    ({ split, split_guard }) =>
      !split_guard?.baseline || split?.some(({ upstream }) => upstream === split_guard.baseline),
    { path: ["split_guard", "baseline"], error: "must be an upstream of the split" },
  )
  .refine(
    (config) => ACTIONS.some((action) => config[action] !== undefined),
    "needs one of upstream, split, redirect, respond",
  );

export type GuardName = (typeof GUARDS)[number];
export type RewriteConfig = z.output<typeof rewrite>;
export type RedirectConfig = z.output<typeof redirect>;
export type RouteConfig = z.output<typeof route> & {
  name: string;
  /** Set if the name is made up. Such a name follows the route's position, so state must not follow it. */
  identity?: string;
};
