import type { PathsConfig } from "../config/schema/listener-http.ts";
import { mergeSlashes, removeDotSegments, splitTarget } from "./paths.ts";

const ESCAPED_SLASH = /%2f|%5c/gi;
/** Letters, digits and `-._~`, whose escapes mean the same as they do (RFC 3986, section 2.3). */
const ESCAPED_UNRESERVED = /%(?:[46][1-9a-f]|[57][0-9a]|3\d|2[de]|5f|7e)/gi;

export function hasEscapedSlash(target: string): boolean {
  return splitTarget(target).path.search(ESCAPED_SLASH) !== -1;
}

export function normalize(path: string): string {
  return removeDotSegments(path.replaceAll("\\", "/").replace(ESCAPED_UNRESERVED, decodeURIComponent));
}

/** A listener's `paths`: the target that routes see and upstreams get. Undefined if `normalized` refuses it. */
export function tidy(
  target: string,
  config: PathsConfig,
  normalized: (path: string) => string | undefined = normalize,
): string | undefined {
  const { path: sent, query } = splitTarget(target);
  const unescaped =
    config.escaped_slashes === "keep" ? sent : sent.replace(ESCAPED_SLASH, decodeURIComponent);
  const path = config.normalize ? normalized(unescaped) : unescaped;
  if (path === undefined) return undefined;
  return (config.merge_slashes ? mergeSlashes(path) : path) + query;
}
