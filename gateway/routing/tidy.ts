import type { PathsConfig } from "../config/schema/listener-http.ts";
import { mergeSlashes, removeDotSegments, splitTarget } from "./paths.ts";

const ESCAPED_SLASH = /%2f|%5c/gi;

export function hasEscapedSlash(target: string): boolean {
  return splitTarget(target).path.search(ESCAPED_SLASH) !== -1;
}

/** A listener's `paths`: the target that routes see and upstreams get. */
export function tidy(target: string, { normalize, merge_slashes, escaped_slashes }: PathsConfig): string {
  let { path, query } = splitTarget(target);
  if (escaped_slashes !== "keep") path = path.replace(ESCAPED_SLASH, decodeURIComponent);
  if (normalize) path = removeDotSegments(path.replaceAll("\\", "/").replace(/%2e/gi, "."));
  if (merge_slashes) path = mergeSlashes(path);
  return path + query;
}
