import { isIP } from "node:net";
import { type Address, formatAddress } from "../schema/addresses.ts";
import type { Message } from "./reader/message.ts";

/** The `address` of a listener, an endpoint or the admin port. Only DNS clusters take names. */
export function socketAddress(holder: Message, { names = false } = {}): Address {
  const address = holder.require("address").section("address");
  address.forbid("weir has no Unix sockets", "pipe");
  if (holder.has("address") && !address.has("pipe")) address.require("socket_address");
  const socket = address.section("socket_address");
  if (socket.word("protocol", ["TCP", "UDP"]) === "UDP") socket.refuse("protocol", "weir serves only TCP");
  if (address.has("socket_address")) socket.require("address", "port_value");
  const host = socket.text("address") ?? "127.0.0.1";
  if (!names && isIP(host) === 0) {
    socket.refuse(
      "address",
      `"${host}" is not an IP address; only STRICT_DNS and LOGICAL_DNS clusters take names`,
    );
  }
  if (!socket.flag("ipv4_compat") && host === "::")
    socket.note("address", "weir takes IPv4 clients here too");
  return { host, port: socket.count("port_value") ?? 0 };
}

export function listenAddress(holder: Message): string {
  return formatAddress(socketAddress(holder));
}
