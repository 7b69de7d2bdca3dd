/** Where a request carries its credential. Each location is read in every way that a host might read it. */
import type { ProxyRequest } from "../../core/call.ts";
import { type HeaderList, headerLines, headerPairs } from "../../core/headers.ts";
import { foldHeaderName, headerValues, parameterValues, withoutHeaders } from "../../routing/fields.ts";
import { splitTarget } from "../../routing/paths.ts";

export interface Location {
  /** The header that it is in, if it is in one. */
  readonly header: string | undefined;
  /** An empty value is one that is there but holds no credential. */
  read(request: ProxyRequest): string[];
  remove(request: ProxyRequest): ProxyRequest;
}

/** `prefix` must match at the start of the value, and is no part of the credential. */
export function inHeader(name: string, prefix: RegExp): Location {
  const names = new Set([foldHeaderName(name)]);
  return {
    header: name,
    read: ({ headers }) =>
      headerValues(headers, name).map((value) => (prefix.test(value) ? value.replace(prefix, "") : "")),
    remove: (request) => ({ ...request, headers: withoutHeaders(request.headers, names) }),
  };
}

export function inCookie(name: string): Location {
  const pairsOf = (line: string): string[] => line.split(";").map((pair) => pair.trim());
  const isNamed = (pair: string): boolean => pair.split("=", 1)[0]?.trimEnd() === name;
  return {
    header: "cookie",
    read: ({ headers }) =>
      headerLines(headers, "cookie")
        .flatMap(pairsOf)
        .filter(isNamed)
        .map((pair) => pair.replace(/^[^=]*=?\s*/, "").replace(/^"(.*)"$/, "$1")),
    remove: (request) => ({
      ...request,
      headers: [...headerPairs(request.headers)].flatMap(([field, line]) => {
        if (field.toLowerCase() !== "cookie") return [field, line];
        const rest = pairsOf(line).filter((pair) => !isNamed(pair));
        return rest.length === 0 ? [] : [field, rest.join("; ")];
      }),
    }),
  };
}

export function inQuery(name: string): Location {
  return {
    header: undefined,
    read: ({ target }) => parameterValues(splitTarget(target).query.slice(1), name),
    remove(request) {
      const { path, query } = splitTarget(request.target);
      if (query === "") return request;
      const pairs = query.slice(1).split("&");
      const rest = pairs.filter((pair) => parameterValues(pair, name).length === 0);
      return { ...request, target: rest.length === 0 ? path : `${path}?${rest.join("&")}` };
    },
  };
}

export function locationsOf(config: { header: string; cookie?: string; query?: string }): Location[] {
  const { header, cookie, query } = config;
  return [
    inHeader(header, header === "authorization" ? /^bearer +/i : /^(bearer +)?/i),
    ...(cookie === undefined ? [] : [inCookie(cookie)]),
    ...(query === undefined ? [] : [inQuery(query)]),
  ];
}

export interface Presented {
  readonly credential: string;
  readonly location: Location;
}

/** From the first location that has one. Of several there, a host might believe one that weir did not check. */
export function findCredential(
  request: ProxyRequest,
  locations: readonly Location[],
): Presented | "none" | "several" {
  for (const location of locations) {
    const values = location.read(request);
    const credential = values.find((value) => value !== "");
    if (credential === undefined) continue;
    return values.every((value) => value === credential) ? { credential, location } : "several";
  }
  return "none";
}

export function withoutCredentials(request: ProxyRequest, locations: readonly Location[]): ProxyRequest {
  return locations.reduce((rest, location) => location.remove(rest), request);
}

/** A cache in front knows that `Authorization` makes a reply personal, but not that these do. */
export function varyBy(locations: readonly Location[]): HeaderList {
  return locations.flatMap(({ header }) => (header && header !== "authorization" ? ["vary", header] : []));
}
