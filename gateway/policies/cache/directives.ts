/** A `Cache-Control` header by directive, in lower case. One without an argument maps to "". */
export type Directives = ReadonlyMap<string, string>;

/** `Pragma` counts only where `Cache-Control` is absent (RFC 9111, section 5.4). */
export function directivesOf(fields: ReadonlyMap<string, string>): Directives {
  const header =
    fields.get("cache-control") ?? (/no-cache/i.test(fields.get("pragma") ?? "") ? "no-cache" : "");
  const directives = new Map<string, string>();
  // `private; max-age=0` is malformed, but its author's meaning is plain.
  for (const part of header === "" ? [] : header.toLowerCase().split(/[,;]/)) {
    const [name = "", argument = ""] = part.split("=", 2).map((text) => text.trim());
    if (!directives.has(name)) directives.set(name, argument.replaceAll('"', ""));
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
