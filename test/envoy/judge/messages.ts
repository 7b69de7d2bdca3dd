/** Messages in the form in which they are compared. Everything that is set aside is set aside here. */

/** By lower-case name; a header that came on several lines is a list. */
export type Headers = Record<string, string | string[]>;

/** Values that differ from run to run. Only a value of the right form is masked. */
const VOLATILE: [name: RegExp, form: RegExp, mask: string][] = [
  [/^date$/, /^\w{3}, \d\d \w{3} \d{4} \d\d:\d\d:\d\d GMT$/, "<date>"],
  [/^x-request-id$/, /^[\da-f]{8}(-[\da-f]{4}){3}-[\da-f]{12}$/, "<uuid>"],
  [/^x-envoy-upstream-service-time$/, /^\d+$/, "<ms>"],
];

/** Node spells out that a connection stays open, which in HTTP/1.1 goes without saying. */
const isKeepAlive = (name: string, value: string) =>
  name === "keep-alive" || (name === "connection" && value === "keep-alive");

/** `names` keeps what `headers` sets aside: letter case, and the keep-alive headers. */
export function fieldsOf(raw: readonly string[]) {
  const headers: Headers = {};
  const names = raw.filter((_, index) => index % 2 === 0);
  for (const [index, spelled] of names.entries()) {
    const name = spelled.toLowerCase();
    const sent = String(raw[2 * index + 1]);
    if (isKeepAlive(name, sent)) continue;
    const value = VOLATILE.find(([which, form]) => which.test(name) && form.test(sent))?.[2] ?? sent;
    headers[name] = name in headers ? [headers[name] as string, value].flat() : value;
  }
  return { headers, names };
}
