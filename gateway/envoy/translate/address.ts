import { isIP } from "node:net";
import { resolve } from "node:path";
import { type Address, formatAddress } from "../../config/schema/addresses.ts";
import type { Message } from "./reader/message.ts";
import { TUNING } from "./reasons.ts";

/** Linux's socket options that keep clients out, by `level:name`. */
const GUARDING_OPTIONS = new Map([
  ["1:25", "SO_BINDTODEVICE"],
  ["1:26", "SO_ATTACH_FILTER"],
  ["1:62", "SO_BINDTOIFINDEX"],
  ["0:21", "IP_MINTTL"],
  ["6:14", "TCP_MD5SIG"],
  ["41:73", "IPV6_MINHOPCOUNT"],
]);

/** The `address` of a listener, an endpoint or the admin port. Only DNS clusters take names. */
export function socketAddress(holder: Message, { names = false } = {}): Address {
  const address = holder.require("address").section("address");
  const pipe = address.oneOf("socket_address", "pipe").child("pipe");
  if (pipe && names) address.refuse("pipe", "only a STATIC cluster takes a pipe");
  if (pipe) return { host: "localhost", port: 0, path: pathOf(pipe) };
  if (holder.has("address")) address.require("socket_address");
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

function pathOf(pipe: Message): string {
  const path = pipe.named("Pipe").require("path").text("path") ?? "";
  if (path.startsWith("@")) pipe.refuse("path", "weir has no abstract sockets; give the path of a file");
  return resolve(path);
}

/** The permissions of a listener's pipe, in octal. */
export function socketMode(holder: Message): string | undefined {
  const mode = holder.section("address").child("pipe")?.count("mode");
  return mode ? mode.toString(8).padStart(3, "0") : undefined;
}

export function listenAddress(holder: Message): string {
  return formatAddress(socketAddress(holder));
}

export function noteSocketOptions(holder: Message): void {
  for (const option of holder.children("socket_options")) {
    const guard = GUARDING_OPTIONS.get(`${option.number("level") ?? 0}:${option.number("name")}`);
    if (guard) option.refuse(undefined, `${guard} can guard access, and weir cannot set it`);
    option.settle();
  }
  holder.ignore(TUNING, "socket_options");
}
