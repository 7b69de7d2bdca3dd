/** The fragment says what the drawer shows, so each view has a link. */

export interface HostPlace {
  kind: "host";
  upstream: string;
  host: string;
  /** The `seq` of the ejection to explain; NaN for the latest. */
  event: number;
}

export type Place = HostPlace | { kind: "request"; id: string } | { kind: "config" };

export function hostLink(upstream: string, host: string): string {
  return `#host=${encodeURIComponent(upstream)}/${encodeURIComponent(host)}`;
}

export function requestLink(id: string): string {
  return `#request=${encodeURIComponent(id)}`;
}

function decoded(text: string): string {
  try {
    return decodeURIComponent(text);
  } catch {
    return text;
  }
}

function parts(): string[] {
  return location.hash.slice(1).split("&");
}

function parameter(name: string): string | undefined {
  const part = parts().find((pair) => pair.split("=")[0] === name);
  return part && decoded(part.slice(name.length + 1));
}

export function currentPlace(): Place | undefined {
  const id = parameter("request");
  if (id) return { kind: "request", id };
  // An upstream's name may hold a slash; an address cannot.
  const [, upstream, host] = /^(.+)\/([^/]+)$/.exec(parameter("host") ?? "") ?? [];
  if (upstream && host) return { kind: "host", upstream, host, event: Number(parameter("event")) };
  return parameter("config") === undefined ? undefined : { kind: "config" };
}

export function leavePlace(): void {
  history.pushState(null, "", location.pathname);
}

/** Removes the token from the address bar, so that a copied link does not carry it. */
export function takeToken(): string | undefined {
  const token = parameter("token");
  if (token === undefined) return undefined;
  const rest = parts().filter((pair) => !pair.startsWith("token="));
  history.replaceState(null, "", location.pathname + (rest.length > 0 ? `#${rest.join("&")}` : ""));
  return token;
}
