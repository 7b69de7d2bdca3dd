/** Undoes `rewrite.prefix` in a reply, so that a host's redirects and cookies lead back through the route. */
import type { MatchConfig } from "../config/schema/match.ts";
import type { RewriteConfig } from "../config/schema/route.ts";
import type { Call, Policy } from "../core/call.ts";
import type { Exchange } from "../core/exchange.ts";
import { getHeader } from "../core/headers.ts";

export interface ReverseOptions {
  /** The authorities under which an upstream's hosts know themselves. */
  namesOf(upstream: string): readonly string[];
}

const REFERENCE = /^(?<origin>(?:https?:)?\/\/(?<authority>[^/?#]*))?(?<path>\/[^?#]*)?(?<rest>[?#].*)?$/i;
const COOKIE_PATH = /(?<=;\s*path\s*=\s*)\/[^;\s]*/gi;

export function reverse<C extends Call>(
  { prefix = "/", host }: RewriteConfig,
  match: MatchConfig,
  options: ReverseOptions,
): Policy<C> {
  const matched = match.path ?? match.prefix ?? match.starts_with ?? "/";
  const outer = matched.replace(/\/$/, "");
  const inner = prefix.replace(/\/$/, "");

  /** Undefined for a path that the route does not lead to. */
  function outward(path: string): string | undefined {
    if (match.starts_with !== undefined)
      return path.startsWith(prefix) ? rooted(matched + path.slice(prefix.length)) : undefined;
    if (path === inner) return matched;
    return covers(inner, path) ? rooted(outer + path.slice(inner.length)) : undefined;
  }

  function location(value: string, exchange: Exchange): string {
    const { origin = "", authority, path, rest = "" } = REFERENCE.exec(value)?.groups ?? {};
    const moved = origin === "" && path === undefined ? undefined : outward(path ?? "/");
    if (moved === undefined) return value;
    if (authority === undefined || bare(authority) === bare(exchange.authority)) return origin + moved + rest;
    const { upstream = "" } = exchange;
    const own = [
      host ?? "",
      getHeader(exchange.sentHeaders ?? [], "host") ?? "",
      ...options.namesOf(upstream),
    ];
    // A path alone is right under whatever scheme and name the client used.
    return own.some((name) => bare(name) === bare(authority)) ? moved + rest : value;
  }

  function cookiePath(path: string): string {
    const scope = path.replace(/\/$/, "");
    if (scope === inner) return outer || "/";
    // A cookie for more than the prefix must still come back to the route.
    if (covers(scope, inner)) return covers(scope, outer) ? path : outer || "/";
    return outward(path) ?? path;
  }

  return (next) => async (call) => {
    const reply = await next(call);
    if (call.exchange.fallback?.source === "respond") return reply;
    const { headers } = reply;
    for (let i = 0; i < headers.length; i += 2) {
      const name = (headers[i] as string).toLowerCase();
      const value = headers[i + 1] as string;
      if (name === "location" || name === "content-location") headers[i + 1] = location(value, call.exchange);
      // Browsers drop a `__Host-` cookie whose path is not `/`.
      else if (name === "set-cookie" && !/^__host-/i.test(value))
        headers[i + 1] = value.replace(COOKIE_PATH, cookiePath);
    }
    return reply;
  };
}

function covers(prefix: string, path: string): boolean {
  return path === prefix || path.startsWith(`${prefix}/`);
}

/** With two leading slashes it would name another site. */
function rooted(path: string): string {
  return path.replace(/^[/\\\t]*/, "/");
}

function bare(authority: string): string {
  return authority.toLowerCase().replace(/:(80|443)$/, "");
}
