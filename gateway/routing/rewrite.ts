import type { HeaderEdits } from "../config/schema/http.ts";
import type { MatchConfig } from "../config/schema/match.ts";
import type { RewriteConfig, RouteConfig } from "../config/schema/route.ts";
import type { Call, Policy } from "../core/call.ts";
import type { Exchange } from "../core/exchange.ts";
import { getHeader, setHeader } from "../core/headers.ts";
import { compileRegex } from "../core/regex.ts";
import { failure, type Reply } from "../core/reply.ts";
import type { EditOptions } from "./header-edits.ts";
import { headerEditor } from "./header-edits.ts";
import { canonical, climbs, splitTarget } from "./paths.ts";
import { templateFiller } from "./template.ts";

export interface RewriteOptions extends EditOptions {
  readonly literalPaths: boolean;
  /** What `own_host` sends as `Host`. */
  readonly ownHost: "own" | "dns_name";
}

export interface ResponseEditOptions extends EditOptions {
  /** The status that the client will get for a reply, which formats can read. */
  statusOf(reply: Reply): number;
}

/** Changes a request's path and headers on its way upstream. */
export function rewrite<In extends Call>(
  {
    rewrite: config = {},
    request_headers: edits,
    match,
  }: Pick<RouteConfig, "rewrite" | "request_headers" | "match">,
  options: RewriteOptions,
): Policy<In> {
  const rewritePath = pathRewriter(config, match, options.literalPaths);
  const edit = edits && headerEditor(edits, options);
  const pinsHost =
    (config.host ?? config.host_from ?? edits?.set?.host) !== undefined || config.own_host === false;
  const hostHeader = config.own_host ? options.ownHost : pinsHost ? "keep" : undefined;

  return (next) => (call) => {
    const { request, exchange } = call;
    let { target } = request;
    if (rewritePath !== undefined) {
      const { path, query } = splitTarget(target);
      const rewritten = rewritePath(path);
      // The router judged the old path; `..` in the new one could climb out of its new prefix.
      if (rewritten === undefined || (!options.literalPaths && climbs(canonical(rewritten))))
        return Promise.resolve(failure("ambiguous_path"));
      target = rewritten + query;
      if (!options.literalPaths) {
        if (rewritten.includes("?")) target = rewritten + query.replace("?", "&");
        // Nor may it begin with two slashes, after which some servers read a host.
        target = target.replace(/^[/\\]{2,}/, "/");
      }
    }
    const headers = [...request.headers];
    // Formats read the headers as the listener left them, not as the client claimed them.
    edit?.(headers, edits?.format ? { ...exchange, sentHeaders: headers } : exchange);
    const host = config.host ?? (config.host_from && getHeader(headers, config.host_from)?.split(",")[0]);
    if (host) setHeader(headers, "host", host);
    return next({
      ...call,
      request: { ...request, target, headers, hostHeader: hostHeader ?? request.hostHeader },
    });
  };
}

export function editResponse<In extends Call>(edits: HeaderEdits, options: ResponseEditOptions): Policy<In> {
  const edit = headerEditor(edits, options);

  /** The exchange as it will stand once the reply has gone out, for formats to read. */
  function answered(exchange: Exchange, reply: Reply): Exchange {
    const { cause, attempt: answeredBy, headers: replyHeaders } = reply;
    const status = options.statusOf(reply);
    return {
      ...exchange,
      status,
      cause,
      answeredBy,
      replyHeaders,
      answeredAt: answeredBy?.answeredAt ?? exchange.startedAt,
    };
  }

  return (next) => async (call) => {
    const reply = await next(call);
    edit(reply.headers, edits.format ? answered(call.exchange, reply) : call.exchange);
    return reply;
  };
}

/** The rewriter gives undefined for a path whose parameters are unsafe to use. */
export function pathRewriter(
  { path: whole, prefix, regex, to = "" }: RewriteConfig,
  match: MatchConfig,
  literalPaths: boolean,
): ((path: string) => string | undefined) | undefined {
  // A template matches the whole path, so `prefix` replaces it all.
  const filled = whole ?? prefix;
  if (match.template !== undefined && filled !== undefined) return templateFiller(filled, match.template);
  if (whole !== undefined) return () => whole;
  if (regex !== undefined) {
    const pattern = compileRegex(regex);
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
