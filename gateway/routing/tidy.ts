import type { PathsConfig } from "../config/schema/listener-http.ts";
import { mergeSlashes, removeDotSegments, splitTarget } from "./paths.ts";

const ESCAPED_SLASH = /%2f|%5c/gi;
/** Letters, digits and `-._~`, whose escapes mean the same as they do (RFC 3986, section 2.3). */
const ESCAPED_UNRESERVED = /%(?:[46][1-9a-f]|[57][0-9a]|3\d|2[de]|5f|7e)/gi;

export function hasEscapedSlash(target: string): boolean {
  return splitTarget(target).path.search(ESCAPED_SLASH) !== -1;
}

/** A listener's `paths`: the target that routes see and upstreams get. */
export function tidy(target: string, { normalize, merge_slashes, escaped_slashes }: PathsConfig): string {
  let { path, query } = splitTarget(target);
  if (escaped_slashes !== "keep") path = path.replace(ESCAPED_SLASH, decodeURIComponent);
  if (normalize)
    path = removeDotSegments(path.replaceAll("\\", "/").replace(ESCAPED_UNRESERVED, decodeURIComponent));
  if (merge_slashes) path = mergeSlashes(path);
  return path + query;
}
