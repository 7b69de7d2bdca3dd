import { BlockList } from "node:net";

/** The address of every client of a Unix socket, as nginx writes it. No IP range holds it. */
export const UNIX_PEER = "unix:";

function family(address: string): "ipv4" | "ipv6" {
  return address.includes(":") ? "ipv6" : "ipv4";
}

/** Tests whether an address lies in any of the ranges. */
export function within(ranges: readonly { address: string; prefix: number }[]): (address: string) => boolean {
  if (ranges.length === 0) return () => false;
  const networks = new BlockList();
  const hasUnix = ranges.some(({ address }) => address === UNIX_PEER);
  for (const { address, prefix } of ranges)
    if (address !== UNIX_PEER) networks.addSubnet(address, prefix, family(address));
  return (address) => (address === UNIX_PEER ? hasUnix : networks.check(address, family(address)));
}

/** A dual-stack listener reports IPv4 peers as `::ffff:a.b.c.d`. */
export function plainAddress(address: string): string {
  return address.startsWith("::ffff:") && address.includes(".") ? address.slice(7) : address;
}
