/** People know a host by its name; the gateway's records know it by its address. */
import type { UpstreamView } from "../views.ts";

const ADDRESS = /(?:\[[\da-f:.]+\]|[\w.-]+):\d+/gi;

let byAddress = new Map<string, string>();

/** A name counts only where it and the address stand for nothing but each other. */
export function learnNames(upstreams: readonly UpstreamView[]): void {
  const hosts = upstreams.flatMap((upstream) => upstream.hosts);
  const partners = new Map<string, string | null>();
  const pair = (one: string, other: string): unknown =>
    partners.set(one, partners.has(one) && partners.get(one) !== other ? null : other);
  for (const { host, name = "" } of hosts) {
    pair(host, name);
    pair(name, host);
  }
  byAddress = new Map(
    hosts.flatMap(({ host, name }) =>
      name && partners.get(host) && partners.get(name) && !host.startsWith(`${name}:`) ? [[host, name]] : [],
    ),
  );
}

export function nameOf(address: string): string {
  return byAddress.get(address) ?? address;
}

export function addressOf(word: string): string {
  return [...byAddress].find(([, name]) => name === word)?.[0] ?? word;
}

/** A sentence of the gateway's, with each host's name before its address. */
export function withNames(text: string): string {
  return text.replace(ADDRESS, (address) =>
    byAddress.has(address) ? `${nameOf(address)} (${address})` : address,
  );
}
