import { BlockList } from "node:net";

function family(address: string): "ipv4" | "ipv6" {
  return address.includes(":") ? "ipv6" : "ipv4";
}

/** Tests whether an address lies in any of the ranges. */
export function within(ranges: readonly { address: string; prefix: number }[]): (address: string) => boolean {
  if (ranges.length === 0) return () => false;
  const networks = new BlockList();
  for (const { address, prefix } of ranges) networks.addSubnet(address, prefix, family(address));
  return (address) => networks.check(address, family(address));
}

/** A dual-stack listener reports IPv4 peers as `::ffff:a.b.c.d`. */
export function plainAddress(address: string): string {
  return address.startsWith("::ffff:") && address.includes(".") ? address.slice(7) : address;
}
