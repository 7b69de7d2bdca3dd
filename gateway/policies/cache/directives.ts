/** A `Cache-Control` header by directive, in lower case. One without an argument maps to "". */
export type Directives = ReadonlyMap<string, string>;

/** `private; max-age=0` is malformed, but its author's meaning is plain. What is quoted is no directive. */
const DIRECTIVE = /([^\s,;="]+)(?:\s*=\s*(?:"((?:[^"\\]|\\.)*)"|([^,;]*)))?/g;
/** Addressed to gateways and CDNs, and not to browsers. The first is of RFC 9213. */
const TARGETED = ["cdn-cache-control", "surrogate-control"];

/** `Pragma` counts only where `Cache-Control` is absent (RFC 9111, section 5.4). */
export function directivesOf(fields: ReadonlyMap<string, string>): Directives {
  return parse(
    fields.get("cache-control") ?? (/no-cache/i.test(fields.get("pragma") ?? "") ? "no-cache" : ""),
  );
}

/** What a reply tells a CDN. weir obeys only what it forbids, since a purge of that CDN would not reach weir. */
export function targetedDirectivesOf(fields: ReadonlyMap<string, string>): Directives {
  return parse(TARGETED.map((name) => fields.get(name)).join());
}

/** Of a directive that is repeated, the shortest time counts. */
function parse(header: string): Directives {
  const directives = new Map<string, string>();
  if (header === "") return directives;
  for (const [, name = "", quoted, bare = ""] of header.toLowerCase().matchAll(DIRECTIVE)) {
    const argument = quoted ?? bare.trim();
    if ((millisecondsOf(argument) ?? 0) < (millisecondsOf(directives.get(name)) ?? Infinity))
      directives.set(name, argument);
  }
  return directives;
}

/** A number of seconds, as milliseconds. What cannot be read counts as 0. */
export function millisecondsOf(seconds: string | undefined): number | undefined {
  if (seconds === undefined) return undefined;
  return /^\d+$/.test(seconds) ? Math.min(Number(seconds), 2 ** 31) * 1000 : 0;
}

/** Headers by lower-case name, with repeats joined. */
export function fieldsOf(headers: readonly string[]): Map<string, string> {
  const fields = new Map<string, string>();
  for (let i = 0; i < headers.length; i += 2) {
    const name = (headers[i] as string).toLowerCase();
    const earlier = fields.get(name);
    fields.set(name, earlier === undefined ? (headers[i + 1] as string) : `${earlier}, ${headers[i + 1]}`);
  }
  return fields;
}
