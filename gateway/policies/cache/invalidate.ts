import { READS } from "../../core/call.ts";
import type { Exchange } from "../../core/exchange.ts";
import { getHeader } from "../../core/headers.ts";
import type { Reply } from "../../core/reply.ts";
import type { UpstreamPolicy } from "../../upstream/call.ts";
import { neverSent } from "../fallback.ts";
import type { CacheContext } from "./context.ts";
import { targetOf, urlOf } from "./lookup.ts";

/**
 * A write outdates what is stored for its URL, for every user, before its client hears that it is
 * done (RFC 9111, section 4.4). Reads that are on their way may have missed it, and are not stored.
 */
export function invalidate({ store, flights }: CacheContext): UpstreamPolicy {
  function outdate(url: string, certain: boolean): void {
    if (certain) store.dropUrl(url);
    else store.softPurgeUrl(url);
    for (const flight of flights.byUrl.of(url)) flight.invalidate();
  }

  return (next) => (call) => {
    if (READS.has(call.request.method)) return next(call);
    return next(call).then((reply) => {
      const { exchange } = call;
      const url = urlOf(exchange.authority, targetOf(exchange));
      if (reply.attempt !== undefined && reply.status < 400) {
        for (const changed of [url, ...namedBy(reply, exchange)]) outdate(changed, true);
      } else if (exchange.attempts.some((made) => !neverSent(made) && (made.status ?? 500) >= 500)) {
        // It may have been done. The copy stays, since an outage is when it is needed.
        outdate(url, false);
      }
      return reply;
    });
  };
}

/** Only URLs on the write's own host count, or one site could empty another's cache. */
function namedBy({ headers }: Reply, { scheme, authority, target }: Exchange): string[] {
  return ["location", "content-location"].flatMap((name) => {
    const value = getHeader(headers, name);
    const url = value === undefined ? null : URL.parse(value, `${scheme}://${authority}${target}`);
    return url !== null && urlOf(url.host, "") === urlOf(authority, "")
      ? [urlOf(authority, url.pathname + url.search)]
      : [];
  });
}
