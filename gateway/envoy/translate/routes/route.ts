/** One route: its match, its action, and what it inherits. */
import { guards } from "../filters/chain.ts";
import { readActions } from "../filters/descriptors.ts";
import type { Message, Part } from "../reader/message.ts";
import { STATISTICS } from "../reasons.ts";
import { forward, pathRewrite } from "./forward.ts";
import { fold } from "./header-edits.ts";
import { bufferBytes, level, type Scope } from "./level.ts";
import { routeMatch, substitution } from "./matchers.ts";

const ACTIONS = ["route", "redirect", "direct_response"];
const REDIRECTS = {
  MOVED_PERMANENTLY: 301,
  FOUND: 302,
  SEE_OTHER: 303,
  TEMPORARY_REDIRECT: 307,
  PERMANENT_REDIRECT: 308,
};

export function route(message: Message, outer: Scope): Part {
  message
    .named("Route")
    .require("match")
    .oneOf(...ACTIONS);
  message.ignore("weir names and samples spans in its own way", "decorator", "tracing");
  message.ignore(STATISTICS, "stat_prefix");
  const action = message.child("route");
  const moved = message.child("redirect");
  const direct = message.child("direct_response");
  const scope: Scope = {
    ...outer,
    levels: [level(message, outer.filters, action), ...outer.levels],
    bufferBytes: bufferBytes(message) ?? outer.bufferBytes,
  };
  const inOrder = scope.innermostEditWins ? scope.levels.toReversed() : scope.levels;
  const match = message.has("match") ? routeMatch(message.section("match"), scope.context.runtime) : {};
  if (!(action ?? moved ?? direct)) message.refuse(undefined, `needs one of ${ACTIONS.join(", ")}`);

  const answer = action
    ? forward(
        action,
        message.section("match"),
        inOrder.map(({ request }) => request),
        scope,
      )
    : moved
      ? { redirect: redirect(moved, message.section("match")) }
      : { respond: direct ? respond(direct, scope) : {} };
  const target = action && {
    cluster: action.text("cluster"),
    rateLimits: readActions(action),
    hostRateLimits: scope.rateLimits ?? [],
    includesHostLimits: action.flag("include_vh_rate_limits") ?? false,
  };
  return message.yields({
    name: message.text("name"),
    match,
    ...answer,
    response_headers: fold(...inOrder.map(({ response }) => response)),
    ...guards(
      scope.filters,
      scope.levels.map(({ overrides }) => overrides),
      target,
    ),
  });
}

function redirect(action: Message, match: Message): Part {
  action.named("RedirectAction").oneOf("https_redirect", "scheme_redirect");
  action.oneOf("path_redirect", "prefix_rewrite", "regex_rewrite");
  const { regex, to } = substitution(action.child("regex_rewrite"));
  const scheme = action.text("scheme_redirect");
  const path = action.text("path_redirect");
  return action.yields({
    scheme: action.flag("https_redirect") ? "https" : scheme,
    host: action.text("host_redirect"),
    port: action.count("port_redirect") || undefined,
    path: path?.replace(/^\/?/, "/"),
    ...pathRewrite(action, match),
    regex,
    replacement: to,
    strip_query: action.flag("strip_query"),
    status: action.choice("response_code", REDIRECTS) ?? 301,
  });
}

function respond(action: Message, { context, maxBodyBytes }: Scope): Part {
  const body = context.sources.content(action.named("DirectResponseAction").require("status").child("body"));
  if (Buffer.byteLength(body ?? "") > maxBodyBytes) {
    action.refuse("body", `is longer than max_direct_response_body_size_bytes, which is ${maxBodyBytes}`);
  }
  return action.yields({ status: action.count("status"), body: body || undefined });
}
