/** Who the client is, and the `X-Forwarded-*` headers that tell the upstream. */

import { isIP } from "node:net";
import type { Config } from "../config/schema/index.ts";
import { getHeader, type HeaderList, setHeader } from "../core/headers.ts";
import { plainAddress, within } from "../core/networks.ts";

export interface Arrival {
  readonly peer: string;
  readonly scheme: "http" | "https";
  readonly authority: string;
}

/** Edits `headers` in place, and returns the client's address. */
export type Forwarder = (headers: HeaderList, arrival: Arrival) => string;

const FORWARDING = /^(x[-_.]forwarded[-_.]|forwarded$)/i;
/** A proxy passes these on as a client wrote them, and CGI reads them as the proxy's own. */
const DISGUISED = /^(?=.*[_.])x[-_.]forwarded[-_.]/i;

function dropHeaders(headers: HeaderList, names: RegExp): void {
  for (let i = headers.length - 2; i >= 0; i -= 2) {
    if (names.test(headers[i] as string)) headers.splice(i, 2);
  }
}

/** Some load balancers append the client's port. */
function hopAddress(hop: string): string {
  const [, bracketed, dotted] = /^(?:\[(.+)\](?::\d+)?|([\d.]+):\d+)$/.exec(hop) ?? [];
  return plainAddress(bracketed ?? dotted ?? hop);
}

export function forwarder(trustedProxies: Config["trusted_proxies"]): Forwarder {
  const isTrusted = within(trustedProxies);

  /** Anyone can write the left end of the chain, so it is read from the right. */
  function firstUntrusted(chain: string, peer: string): string {
    let client = peer;
    for (const hop of chain.split(",").reverse()) {
      const address = hopAddress(hop.trim());
      if (isIP(address) === 0) break;
      client = address;
      if (!isTrusted(address)) break;
    }
    return client;
  }

  return (headers, { peer, scheme, authority }) => {
    if (!isTrusted(peer)) {
      dropHeaders(headers, FORWARDING);
      headers.push("x-forwarded-for", peer, "x-forwarded-proto", scheme);
      if (authority !== "") headers.push("x-forwarded-host", authority);
      return peer;
    }
    dropHeaders(headers, DISGUISED);
    const chain = getHeader(headers, "x-forwarded-for");
    setHeader(headers, "x-forwarded-for", chain ? `${chain}, ${peer}` : peer);
    if (getHeader(headers, "x-forwarded-proto") === undefined) headers.push("x-forwarded-proto", scheme);
    if (getHeader(headers, "x-forwarded-host") === undefined && authority !== "")
      headers.push("x-forwarded-host", authority);
    return chain ? firstUntrusted(chain, peer) : peer;
  };
}
