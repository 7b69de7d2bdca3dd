import { isIPv4 } from "node:net";
import { within } from "../../core/networks.ts";

/** Envoy keeps the families apart: `::/0` holds no IPv4 address, and `10.0.0.0/8` not `::ffff:10.0.0.1`. */
export const withinFamily: typeof within = (ranges) => {
  const inFour = within(ranges.filter(({ address }) => isIPv4(address)));
  const inOthers = within(ranges.filter(({ address }) => !isIPv4(address)));
  return (address) => (isIPv4(address) ? inFour : inOthers)(address);
};
