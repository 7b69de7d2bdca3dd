import { RE2JS } from "re2js";
import type { HeaderEdits } from "../config/schema/http.ts";
import type { MatchConfig } from "../config/schema/match.ts";
import type { RewriteConfig, RouteConfig } from "../config/schema/route.ts";
import type { Call, Policy } from "../proxy/call.ts";
import { editHeaders, setHeader } from "../proxy/headers.ts";
import { failure } from "../proxy/reply.ts";
import { canonical, climbs, splitTarget } from "./paths.ts";

/** Changes a request's path and headers on its way upstream. */
export function rewrite({ rewrite: config = {}, request_headers: edits, match }: RouteConfig): Policy<Call> {
  const rewritePath = pathRewriter(config, match);
  const pinsHost = config.host !== undefined || edits?.set?.host !== undefined;

  return (next) => (call) => {
    let { target } = call.request;
    if (rewritePath !== undefined) {
      const { path, query } = splitTarget(target);
      const rewritten = rewritePath(path);
      // The router judged the old path; `..` in the new one could climb out of its new prefix.
      if (climbs(canonical(rewritten))) return Promise.resolve(failure("ambiguous_path"));
      target = rewritten + query;
    }
    const headers = [...call.request.headers];
    if (edits !== undefined) editHeaders(headers, edits);
    if (config.host !== undefined) setHeader(headers, "host", config.host);
    const hostHeader = pinsHost ? "keep" : call.request.hostHeader;
    return next({ ...call, request: { ...call.request, target, headers, hostHeader } });
  };
}

export function editResponse(edits: HeaderEdits): Policy<Call> {
  return (next) => async (call) => {
    const reply = await next(call);
    editHeaders(reply.headers, edits);
    return reply;
  };
}

export function pathRewriter(
  { path: whole, prefix, regex, to = "" }: RewriteConfig,
  match: MatchConfig,
): ((path: string) => string) | undefined {
  if (whole !== undefined) return () => whole;
  if (regex !== undefined) {
    const pattern = RE2JS.compile(regex);
    return (path) => pattern.matcher(path).replaceAll(to).replace(/^\/?/, "/");
  }
  if (prefix === undefined) return undefined;

  const matched = canonical(match.path ?? match.prefix ?? match.starts_with ?? "/");
  return (path) => {
    // The client's own spelling of the rest is kept wherever the prefix allows it.
    const rest = (path.startsWith(matched) ? path : canonical(path)).slice(matched.length);
    if (match.starts_with !== undefined || rest === "") return prefix + rest;
    return `${prefix.replace(/\/$/, "")}${matched.endsWith("/") ? "/" : ""}${rest}`;
  };
}
