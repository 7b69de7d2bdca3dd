/**
 * The ways that a path can be read. weir forwards a path byte for byte, but servers resolve it
 * differently: some decode `%2F`, drop `;parameters`, merge slashes or take `\` for `/`.
 * They do so in any order.
 */

export function splitTarget(target: string): { path: string; query: string } {
  const mark = target.indexOf("?");
  return mark === -1
    ? { path: target, query: "" }
    : { path: target.slice(0, mark), query: target.slice(mark) };
}

/** Escapes that would change the path's structure, or that have no plain form. */
const STAYS_ESCAPED = /[^\x21-\x7e]|[/\\;%?#]/;

/** One spelling for paths that mean the same: `/%61dmin` is `/admin`, and `%c3` is `%C3`. */
export function canonical(path: string): string {
  if (!/[%\x80-\xff]/.test(path)) return path;
  return path.replace(/%([\da-f]{2})|[\x80-\xff]/gi, (raw: string, hex?: string) => {
    const code = hex === undefined ? raw.charCodeAt(0) : Number.parseInt(hex, 16);
    const plain = String.fromCharCode(code);
    return STAYS_ESCAPED.test(plain) ? `%${code.toString(16).toUpperCase().padStart(2, "0")}` : plain;
  });
}

export function canonicalTarget(target: string): string {
  const { path, query } = splitTarget(target);
  return canonical(path) + query;
}

export function removeDotSegments(path: string): string {
  const segments = path.split("/").slice(1);
  const kept: string[] = [];
  for (const segment of segments) {
    if (segment === "..") kept.pop();
    else if (segment !== ".") kept.push(segment);
  }
  if (/^\.\.?$/.test(segments.at(-1) ?? "")) kept.push("");
  return `/${kept.join("/")}`;
}

export const mergeSlashes = (path: string): string => path.replace(/\/{2,}/g, "/");

const HABITS: readonly ((path: string) => string)[] = [
  (path) => path.replaceAll("%3B", ";"),
  (path) => path.replace(/;[^/]*/g, ""),
  (path) => path.replaceAll("%2F", "/"),
  (path) => path.replaceAll("%5C", "/"),
  (path) => path.replaceAll("\\", "/"),
  mergeSlashes,
  removeDotSegments,
  // `new URL(target, base)` takes what follows two slashes for a host.
  (path) => path.replace(/^\/{2,}[^/]*\/?/, "/"),
];

/** Whether all servers read this canonical path alike. */
function isPlain(path: string): boolean {
  return !/\/\/|\/\.\.?(\/|$)|[;\\]|%(2F|3B|5C)/.test(path);
}

/** These bound the work that one request can ask for: its readings, and the characters in all of them. */
const MAX_READINGS = 64;
const MAX_READ_LENGTH = 128 * 1024;
const NONE: readonly string[] = [];

/** What else a canonical path becomes under any series of habits; undefined if that is too much to check. */
export function otherReadings(path: string): readonly string[] | undefined {
  if (isPlain(path)) return NONE;
  const found = new Set([path]);
  for (const reading of found) {
    for (const habit of HABITS) found.add(habit(reading));
    if (found.size > MAX_READINGS || found.size * path.length > MAX_READ_LENGTH) return undefined;
  }
  return [...found].slice(1);
}

/** Whether some server would find a `..` segment in this canonical path. */
export function climbs(path: string): boolean {
  return /(\/|\\|%2F|%5C)\.\.($|[/\\;]|%2F|%5C|%3B)/.test(path);
}
