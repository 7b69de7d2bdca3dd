/** Which upstreams and hosts the table lists, and in what order. */
import type { HostView, UpstreamView } from "../../views.ts";
import { STATE_WORDS } from "../../words.ts";
import type { Listing } from "../listing.ts";
import { isDown } from "../snapshot.ts";

export interface Group {
  upstream: UpstreamView;
  hosts: HostView[];
}

/** Above any share of failures, which is at most 1. */
const TROUBLE = { noHost: 4, out: 3, slow: 2, endpointOut: 2 };

/** Shares count in tenths, so that rows do not trade places with each stray failure. */
function troubleOf({ state, slow, last_minute: { attempts, failures } }: HostView): number {
  if (state === "drained") return 0;
  if (state !== "healthy") return TROUBLE.out;
  return slow ? TROUBLE.slow : Math.floor((10 * failures) / (attempts || 1)) / 10;
}

const MEASURES: Readonly<Record<string, (host: HostView) => number>> = {
  trouble: troubleOf,
  attempts: ({ last_minute }) => last_minute.attempts,
  failed: ({ last_minute }) => last_minute.failures,
  slowest: ({ last_minute }) => last_minute.mean_ms ?? 0,
};

function ownTrouble(upstream: UpstreamView): number {
  if (isDown(upstream)) return TROUBLE.noHost;
  return upstream.ejected_endpoints?.length ? TROUBLE.endpointOut : 0;
}

/** An upstream ranks as its first host does. Ties keep the config's order. */
export function arrange(upstreams: readonly UpstreamView[], { text, sort }: Listing): Group[] {
  const has = (words: string | undefined): boolean =>
    words?.toLowerCase().includes(text.toLowerCase()) ?? false;
  const measure = MEASURES[sort] ?? (() => 0);
  const rank = ({ upstream, hosts: [first] }: Group): number =>
    Math.max(first ? measure(first) : 0, sort === "trouble" ? ownTrouble(upstream) : 0);
  return upstreams
    .map((upstream) => ({
      upstream,
      hosts: upstream.hosts
        .filter(({ host, name, state }) => [upstream.name, host, name, STATE_WORDS[state]].some(has))
        .sort((a, b) => measure(b) - measure(a)),
    }))
    .filter(({ upstream, hosts }) => hosts.length > 0 || has(upstream.name))
    .sort((a, b) => (sort === "name" ? a.upstream.name.localeCompare(b.upstream.name) : rank(b) - rank(a)));
}
