import { getHeader, type HeaderList, removeHeader, setHeader } from "../core/headers.ts";

/** Directives that let a shared cache store a reply, and `private` itself, which may name only some fields. */
const SHARING = /^(public|s-maxage|private)\b/i;

/** Keeps a reply out of the shared caches in front of weir. */
export function markPrivate(headers: HeaderList): void {
  const directives = getHeader(headers, "cache-control")?.match(/(?:"[^"]*"|[^,\s])+/g) ?? [];
  const kept = directives.filter((directive) => !SHARING.test(directive));
  setHeader(headers, "cache-control", ["private", ...kept].join(", "));
  // A CDN reads these in place of `Cache-Control`.
  removeHeader(headers, "cdn-cache-control");
  removeHeader(headers, "surrogate-control");
}
