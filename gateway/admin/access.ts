/** Who may read and drive the admin port. */
import { createHash, timingSafeEqual } from "node:crypto";
import type { IncomingHttpHeaders, IncomingMessage } from "node:http";
import { isIP } from "node:net";
import type { MiddlewareHandler } from "hono";
import type { Call } from "../core/call.ts";
import { plainAddress } from "../core/networks.ts";
import { type AdminEnv, refuse, trustedOnly } from "./app.ts";

const PROXY_HEADER = /^(x-forwarded-|x-envoy-|x-weir-|(forwarded|via|x-real-ip|x-request-id)$)/;
const ADVICE =
  "send the admin token (WEIR_ADMIN_TOKEN, or from the console link in the log) as a bearer token";

export function isLoopback(address: string): boolean {
  const plain = plainAddress(address);
  return plain === "::1" || (isIP(plain) === 4 && plain.startsWith("127."));
}

function hostnameOf({ host = "" }: IncomingHttpHeaders): string {
  return URL.parse(`http://${host}`)?.hostname.replace(/^\[|\]$/g, "") ?? "";
}

/** Whoever owns a DNS name can point it at this port, and their page then has the console's origin. */
function canBeRebound(hostname: string): boolean {
  return isIP(hostname) === 0 && hostname !== "localhost" && !hostname.endsWith(".localhost");
}

/** By what a page can neither remove nor forge. Node's `fetch` sends a language too, but with a lone fetch mode. */
function isBrowser(headers: IncomingHttpHeaders): boolean {
  return "sec-fetch-site" in headers || ("accept-language" in headers && !("sec-fetch-mode" in headers));
}

function isFromAnotherOrigin({ headers, method }: IncomingMessage): boolean {
  const { origin, host, "sec-fetch-site": site, "sec-fetch-dest": destination } = headers;
  if (site === "same-origin" || site === "none") return false;
  // A link from a dashboard or an alert may open a page, since the linking site cannot read it.
  if (site !== undefined) return method !== "GET" || destination !== "document";
  return origin !== undefined && URL.parse(origin)?.host !== (headers["x-forwarded-host"] ?? host);
}

/** A proxy on this machine makes anyone a loopback peer. A route can strip weir's own marks, but not its records. */
function isRelayed({ headers, url, socket }: IncomingMessage, inFlight: Iterable<Call>): boolean {
  if (Object.keys(headers).some((name) => PROXY_HEADER.test(name))) return true;
  const port = `:${socket.localPort}`;
  for (const { exchange } of inFlight) {
    if (exchange.attempts.some(({ host, target }) => target === url && host.endsWith(port))) return true;
  }
  return false;
}

function digest(text: string): Buffer {
  return createHash("sha256").update(text).digest();
}

/** Turns away other origins, and changes by the untrusted. It leaves `distrust` for `trustedOnly`. */
export function checkAccess(token: string, inFlight: Iterable<Call>): MiddlewareHandler<AdminEnv> {
  const expected = digest(token);

  function distrustOf(incoming: IncomingMessage): string | undefined {
    const { headers, socket } = incoming;
    const offered = /^bearer +(.+)$/i.exec(headers.authorization ?? "")?.[1];
    if (offered !== undefined && timingSafeEqual(digest(offered), expected)) return undefined;
    let reason: string;
    if (!isLoopback(socket.remoteAddress ?? "")) reason = "does not come from loopback";
    else if (isRelayed(incoming, inFlight)) reason = "came through a proxy";
    else if (canBeRebound(hostnameOf(headers))) reason = "names a host other than localhost or an address";
    else return undefined;
    return offered === undefined ? `this request ${reason}: ${ADVICE}` : "the admin token is wrong";
  }

  return (c, next) => {
    const { incoming } = c.env;
    if (isFromAnotherOrigin(incoming)) refuse(403, "a page on another origin cannot use the admin port");
    c.set("distrust", distrustOf(incoming));
    return incoming.method === "GET" || incoming.method === "HEAD" ? next() : trustedOnly(c, next);
  };
}

/** Statistics are open to programs under any name, but not to a page that may have rebound its own. */
export const noRebinding: MiddlewareHandler<AdminEnv> = (c, next) => {
  const { headers } = c.env.incoming;
  return isBrowser(headers) && canBeRebound(hostnameOf(headers)) ? trustedOnly(c, next) : next();
};
