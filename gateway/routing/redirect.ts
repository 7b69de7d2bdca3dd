import type { MatchConfig } from "../config/schema/match.ts";
import type { RedirectConfig } from "../config/schema/route.ts";
import type { Call, Handler } from "../core/call.ts";
import { getHeader } from "../core/headers.ts";
import { fixedReply } from "../core/reply.ts";
import { splitAuthority } from "./matcher.ts";
import { splitTarget } from "./paths.ts";
import { pathRewriter } from "./rewrite.ts";

export interface RedirectOptions {
  readonly literalPaths: boolean;
  /** A change of scheme gives up only a default port. */
  readonly keepsCustomPort: boolean;
}

export function redirect(
  config: RedirectConfig,
  match: MatchConfig,
  { literalPaths, keepsCustomPort }: RedirectOptions,
): Handler {
  const rewritePath = pathRewriter(
    { path: config.path, prefix: config.prefix, regex: config.regex, to: config.replacement },
    match,
    literalPaths,
  );

  /** Always absolute, so that a path starting with `//` cannot name another site. */
  function location({ exchange, request }: Call): string {
    const currentScheme =
      getHeader(request.headers, "x-forwarded-proto") === "https" ? "https" : exchange.scheme;
    const scheme = config.scheme ?? currentScheme;
    let authority = config.host ?? exchange.authority;
    // A port that served one scheme will not serve the other.
    const portGoes = !keepsCustomPort || authority.endsWith(currentScheme === "https" ? ":443" : ":80");
    if (config.port !== undefined || (scheme !== currentScheme && config.host === undefined && portGoes)) {
      authority = splitAuthority(authority).hostname + (config.port === undefined ? "" : `:${config.port}`);
    }
    const { path, query } = splitTarget(request.target);
    const newPath = rewritePath?.(path) ?? path;
    return `${scheme}://${authority}${newPath}${config.strip_query || newPath.includes("?") ? "" : query}`;
  }

  return (call) => Promise.resolve(fixedReply(config.status, ["location", config.to ?? location(call)]));
}
