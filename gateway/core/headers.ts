/**
 * Headers as on the wire: name, value, name, value. Order, letter case and repeats all
 * survive, which no map can offer. Every `name` argument below is lower case.
 */
export type HeaderList = string[];

function isNamed(field: string | undefined, name: string): boolean {
  return (
    field !== undefined && field.length === name.length && (field === name || field.toLowerCase() === name)
  );
}

/** Repeated headers are joined with commas. */
export function getHeader(headers: HeaderList, name: string): string | undefined {
  let found: string | undefined;
  for (let i = 0; i < headers.length; i += 2) {
    if (isNamed(headers[i], name))
      found = found === undefined ? headers[i + 1] : `${found}, ${headers[i + 1]}`;
  }
  return found;
}

/** Each line's value by itself. */
export function headerLines(headers: HeaderList, name: string): string[] {
  return headers.filter((_, index) => index % 2 === 1 && isNamed(headers[index - 1], name));
}

export function removeHeader(headers: HeaderList, name: string): void {
  for (let i = headers.length - 2; i >= 0; i -= 2) {
    if (isNamed(headers[i], name)) headers.splice(i, 2);
  }
}

export function setHeader(headers: HeaderList, name: string, value: string): void {
  removeHeader(headers, name);
  headers.push(name, value);
}

export function* headerPairs(headers: HeaderList): Generator<[name: string, value: string]> {
  for (let i = 0; i < headers.length; i += 2) yield [headers[i] as string, headers[i + 1] as string];
}

const HOP_BY_HOP = new Set([
  "connection",
  "keep-alive",
  "proxy-connection",
  "te",
  "transfer-encoding",
  "upgrade",
]);
/** Most names can be passed over by length alone, without being lower-cased. */
const HOP_BY_HOP_LENGTHS = [...HOP_BY_HOP].reduce((bits, name) => bits | (1 << name.length), 0);

/** A copy without the headers that describe one connection (RFC 9110, section 7.6.1). */
export function endToEnd(headers: HeaderList): HeaderList {
  const kept: HeaderList = [];
  let nominated = "";
  for (let i = 0; i < headers.length; i += 2) {
    const name = headers[i] as string;
    const value = headers[i + 1] as string;
    const lower = HOP_BY_HOP_LENGTHS & (1 << name.length) ? name.toLowerCase() : undefined;
    if (lower === undefined || !HOP_BY_HOP.has(lower)) kept.push(name, value);
    else if (lower === "connection" && value !== "keep-alive") nominated += `${value},`;
  }
  if (nominated === "") return kept;

  const dropped = new Set(nominated.split(",").map((token) => token.trim().toLowerCase()));
  // These two say what the message is; naming them in `Connection` must not strip them.
  dropped.delete("host");
  dropped.delete("content-length");
  return [...headerPairs(kept)].filter(([name]) => !dropped.has(name.toLowerCase())).flat();
}

/** Fields that frame, route or vouch for a request (RFC 9110, section 6.5.1). */
const HEAD_ONLY =
  /^(host|content-(length|type|encoding|range)|trailer|expect|(proxy-)?authorization|cookie|forwarded|x[-_](forwarded[-_].*|real[-_]ip|request[-_]id))$/i;

/** Some servers merge trailers into the headers, where these would be believed without weir having seen them. */
export function requestTrailers(sent: HeaderList): HeaderList {
  if (sent.length === 0) return sent;
  return [...headerPairs(endToEnd(sent))].filter(([name]) => !HEAD_ONLY.test(name)).flat();
}
