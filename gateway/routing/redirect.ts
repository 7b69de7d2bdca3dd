import type { MatchConfig } from "../config/schema/match.ts";
import type { RedirectConfig } from "../config/schema/route.ts";
import type { Call, Handler } from "../core/call.ts";
import { getHeader } from "../core/headers.ts";
import { failure, fixedReply } from "../core/reply.ts";
import { splitAuthority } from "./hosts.ts";
import { splitTarget } from "./paths.ts";
import { pathRewriter } from "./rewrite.ts";
import { templateFiller } from "./template.ts";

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
  const fillTo =
    config.to !== undefined && match.template !== undefined && templateFiller(config.to, match.template);

  /** Always absolute, so that a path starting with `//` cannot name another site. */
  function location({ exchange, request }: Call): string | undefined {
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
    const newPath = rewritePath ? rewritePath(path) : path;
    if (newPath === undefined) return undefined;
    return `${scheme}://${authority}${newPath}${config.strip_query || newPath.includes("?") ? "" : query}`;
  }

  return (call) => {
    const to = fillTo ? fillTo(splitTarget(call.request.target).path) : (config.to ?? location(call));
    return Promise.resolve(
      to === undefined ? failure("ambiguous_path") : fixedReply(config.status, ["location", to]),
    );
  };
}
