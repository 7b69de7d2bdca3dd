/** Places on the network: where to listen, where to connect, whom to trust. */
import { isIP } from "node:net";
import { scalar } from "./values.ts";

export interface Address {
  host: string;
  port: number;
}

export interface Origin extends Address {
  tls: boolean;
}

export function formatAddress({ host, port }: Address): string {
  return host.includes(":") ? `[${host}]:${port}` : `${host}:${port}`;
}

export const listenAddress = scalar("an address", (text): Address => {
  const [, ipv6, host, port] = /^(?:(?:\[([^\]]+)\]|([\w.-]+)):)?(\d{1,5})$/.exec(text) ?? [];
  if (port === undefined || Number(port) > 65535 || (ipv6 !== undefined && isIP(ipv6) !== 6)) {
    throw new Error(`expected an address such as 127.0.0.1:10000 or "[::1]:10000", got "${text}"`);
  }
  return { host: ipv6 ?? host ?? "127.0.0.1", port: Number(port) };
});

export const origin = scalar("host:port or a URL", (text): Origin => {
  const hasScheme = text.includes("://");
  const url = URL.parse(hasScheme ? text : `http://${text}`);
  if (url === null || !/^https?:$/.test(url.protocol) || url.port === "0") {
    throw new Error("expected host:port or an http(s) URL, such as 127.0.0.1:8080 or [::1]:8080");
  }
  if (url.username !== "" || url.password !== "") {
    throw new Error("a host cannot carry a user or password; set an authorization header on the route");
  }
  if (url.pathname !== "/" || url.search !== "" || url.hash !== "") {
    throw new Error(`a host has no path: write ${url.origin}, and use "rewrite" on the route`);
  }
  if (!hasScheme && !/:\d+\/?$/.test(text)) {
    throw new Error(`"${text}" has no port: write ${text}:8080 or https://${text}`);
  }
  const tls = url.protocol === "https:";
  return { host: url.hostname.replace(/^\[|\]$/g, ""), port: Number(url.port || (tls ? 443 : 80)), tls };
});

export const httpUrl = scalar("a URL", (text) => {
  if (/^https?:$/.test(URL.parse(text)?.protocol ?? "")) return text;
  throw new Error("expected a URL that starts with http:// or https://");
});

export const network = scalar("an IP address or a CIDR range", (text) => {
  const [address = "", bits, ...rest] = text.split("/");
  const width = isIP(address) === 4 ? 32 : 128;
  const prefix = bits === undefined ? width : /^\d+$/.test(bits) ? Number(bits) : Number.NaN;
  if (isIP(address) !== 0 && prefix <= width && rest.length === 0) return { address, prefix };
  throw new Error(`expected an IP address or a range such as 10.0.0.0/8, got "${text}"`);
});
