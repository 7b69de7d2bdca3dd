import { isIPv4 } from "node:net";

export interface Authority {
  readonly hostname: string;
  readonly port: string;
}

export function splitAuthority(authority: string): Authority {
  const { hostname, port } = asSent(authority);
  return { hostname: hostname.endsWith(".") ? hostname.slice(0, -1) : hostname, port };
}

function asSent(authority: string): Authority {
  const colon = authority.lastIndexOf(":");
  const hasPort = colon > authority.lastIndexOf("]");
  return {
    hostname: (hasPort ? authority.slice(0, colon) : authority).toLowerCase(),
    port: hasPort ? authority.slice(colon + 1) : "",
  };
}

const NUMERIC = /^(\[|\d[\da-fx.]*$)/;

/** Most requests name the host that the one before did. */
let last = { authority: "", read: splitAuthority("") };

export function readAuthority(authority: string, literal: boolean): Authority {
  if (literal) return asSent(authority);
  if (authority !== last.authority) last = { authority, read: canonicalAuthority(authority) };
  return last.read;
}

/** One spelling for authorities that mean the same: a URL parser reads `127.1:080` as `127.0.0.1:80`. */
function canonicalAuthority(authority: string): Authority {
  const split = splitAuthority(authority);
  const { hostname, port } = split;
  const oddAddress = NUMERIC.test(hostname) && !isIPv4(hostname);
  if (!oddAddress && !port.startsWith("0")) return split;
  return {
    hostname: (oddAddress && URL.parse(`http://${hostname}`)?.hostname) || hostname,
    port: port && String(Number(port)),
  };
}

/** A `*` at either end stands for at least one character; alone, it fits anything. */
export function fits(pattern: string, name: string): boolean {
  if (pattern === name || pattern === "*") return true;
  if (name.length < pattern.length) return false;
  if (pattern.startsWith("*")) return name.endsWith(pattern.slice(1));
  return pattern.endsWith("*") && name.startsWith(pattern.slice(0, -1));
}
