import { RE2JS } from "re2js";
import type { HeaderEdits } from "../config/schema/http.ts";
import type { MatchConfig } from "../config/schema/match.ts";
import type { RewriteConfig, RouteConfig } from "../config/schema/route.ts";
import type { Call, Policy } from "../proxy/call.ts";
import { headerEditor } from "../proxy/header-edits.ts";
import { getHeader, setHeader } from "../proxy/headers.ts";
import { failure } from "../proxy/reply.ts";
import type { Rules } from "../proxy/rules.ts";
import { canonical, climbs, splitTarget } from "./paths.ts";

/** Changes a request's path and headers on its way upstream. */
export function rewrite<In extends Call>(
  {
    rewrite: config = {},
    request_headers: edits,
    match,
  }: Pick<RouteConfig, "rewrite" | "request_headers" | "match">,
  rules: Rules,
): Policy<In> {
  const rewritePath = pathRewriter(config, match, rules);
  const edit = edits && headerEditor(edits);
  const pinsHost =
    (config.host ?? config.host_from ?? edits?.set?.host) !== undefined || config.own_host === false;
  const hostHeader = config.own_host ? "own" : pinsHost ? "keep" : undefined;

  return (next) => (call) => {
    const { request, exchange } = call;
    let { target } = request;
    if (rewritePath !== undefined) {
      const { path, query } = splitTarget(target);
      const rewritten = rewritePath(path);
      // The router judged the old path; `..` in the new one could climb out of its new prefix.
      if (!rules.literalPaths && climbs(canonical(rewritten)))
        return Promise.resolve(failure("ambiguous_path"));
      target = rewritten + query;
    }
    const headers = [...request.headers];
    edit?.(headers, exchange);
    const host = config.host ?? (config.host_from && getHeader(headers, config.host_from)?.split(",")[0]);
    if (host) setHeader(headers, "host", host);
    return next({
      ...call,
      request: { ...request, target, headers, hostHeader: hostHeader ?? request.hostHeader },
    });
  };
}

export function editResponse<In extends Call>(edits: HeaderEdits): Policy<In> {
  const edit = headerEditor(edits);
  return (next) => async (call) => {
    const reply = await next(call);
    // Formats may name the reply's status and headers.
    edit(
      reply.headers,
      edits.format ? { ...call.exchange, status: reply.status, replyHeaders: reply.headers } : call.exchange,
    );
    return reply;
  };
}

export function pathRewriter(
  { path: whole, prefix, regex, to = "" }: RewriteConfig,
  match: MatchConfig,
  { literalPaths }: Rules,
): ((path: string) => string) | undefined {
  if (whole !== undefined) return () => whole;
  if (regex !== undefined) {
    const pattern = RE2JS.compile(regex);
    return (path) => pattern.matcher(path).replaceAll(to).replace(/^\/?/, "/");
  }
  if (prefix === undefined) return undefined;

  const written = match.path ?? match.prefix ?? match.starts_with ?? "/";
  if (literalPaths) return (path) => prefix + path.slice(written.length);
  const matched = canonical(written);
  return (path) => {
    // The client's own spelling of the rest is kept wherever the prefix allows it.
    const rest = (path.startsWith(matched) ? path : canonical(path)).slice(matched.length);
    if (match.starts_with !== undefined || rest === "") return prefix + rest;
    return `${prefix.replace(/\/$/, "")}${matched.endsWith("/") ? "/" : ""}${rest}`;
  };
}
