/** Places on the network: where to listen, where to connect, whom to trust. */
import { isIP } from "node:net";
import { UNIX_PEER } from "../../core/networks.ts";
import { scalar } from "./values.ts";

export interface Address {
  host: string;
  port: number;
  /** A Unix socket. `host` and `port` then only stand in where a name is needed, as in `Host`. */
  path?: string | undefined;
}

export interface Origin extends Address {
  tls: boolean;
}

export function formatAddress({ host, port, path }: Address): string {
  if (path !== undefined) return `unix:${path}`;
  return host.includes(":") ? `[${host}]:${port}` : `${host}:${port}`;
}

/** The system cuts a longer path short in silence. */
const MAX_SOCKET_PATH_BYTES = process.platform === "linux" ? 107 : 103;

/** Undefined if `text` names no Unix socket; `unix:8080` is a host and a port. */
function socketPath(text: string): string | undefined {
  if (/^(\/|unix\/|https?(:\/\/unix:\/|\+unix:))/.test(text))
    throw new Error("write a Unix socket as unix:/run/app.sock");
  const written = /^unix:(?!\d+\/?$)(?:\/\/(?=\/))?(.*)$/s.exec(text)?.[1];
  if (written === undefined) return undefined;
  if (!/^\/(?!\/)\P{C}*[^/\p{C}]$/u.test(written))
    throw new Error("a Unix socket needs the absolute path of a file, such as unix:/run/app.sock");
  const bytes = Buffer.byteLength(written);
  if (bytes > MAX_SOCKET_PATH_BYTES)
    throw new Error(
      `this path is too long for a Unix socket: ${bytes} bytes, of at most ${MAX_SOCKET_PATH_BYTES}`,
    );
  return written;
}

function tcpAddress(text: string): Address {
  // `:8080` and `*:8080` are every interface, as they are to Caddy, Traefik and nginx.
  const full = text.replace(/^\*?:(?=\d+$)/, "0.0.0.0:");
  const [, ipv6, host, port] = /^(?:(?:\[([^\]]+)\]|([\w.-]+)):)?(\d{1,5})$/.exec(full) ?? [];
  if (port === undefined || Number(port) > 65535 || (ipv6 !== undefined && isIP(ipv6) !== 6)) {
    throw new Error(`expected an address such as 127.0.0.1:10000 or "[::1]:10000", got "${text}"`);
  }
  return { host: ipv6 ?? host ?? "127.0.0.1", port: Number(port) };
}

export const listenAddress = scalar("an address", (text): Address => {
  if (text.startsWith("unix:/"))
    throw new Error("expected host:port; only listeners and hosts take a Unix socket");
  return tcpAddress(text);
});

export const listenerAddress = scalar("an address", (text): Address => {
  const path = socketPath(text);
  return path === undefined ? tcpAddress(text) : { host: "localhost", port: 0, path };
});

/** YAML turns `0o660` into 432. Asking that the owner may read and write tells the two apart. */
export const socketMode = scalar("permissions such as 660", (text) => {
  if (/^0?[67][0-7]{2}$/.test(text)) return Number.parseInt(text, 8);
  throw new Error(
    `expected three octal digits that let the owner read and write, such as "660", got "${text}"`,
  );
});

export const origin = scalar("host:port or a URL", (text): Origin => {
  const path = socketPath(text);
  if (path !== undefined) return { host: "localhost", port: 80, tls: false, path };
  if (/^:?\d+$/.test(text))
    throw new Error(`"${text}" has no host: write 127.0.0.1:${text.replace(":", "")}`);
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
  if (text === "unix" || text === UNIX_PEER) return { address: UNIX_PEER, prefix: 0 };
  const [address = "", bits, ...rest] = text.split("/");
  const width = isIP(address) === 4 ? 32 : 128;
  const prefix = bits === undefined ? width : /^\d+$/.test(bits) ? Number(bits) : Number.NaN;
  if (isIP(address) !== 0 && prefix <= width && rest.length === 0) return { address, prefix };
  throw new Error(`expected an IP address or a range such as 10.0.0.0/8, got "${text}"`);
});
