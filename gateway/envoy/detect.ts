/** Telling an Envoy file from weir's own, without loading the translator. */
import type { ForeignSyntax } from "../config/source/value.ts";

const ENVOY_ONLY = /^(static_?resources|dynamic_?resources|layered_?runtime|overload_?manager|node)$/i;

export function isEnvoyFile(topKeys: readonly string[]): boolean {
  return topKeys.some((key) => ENVOY_ONLY.test(key)) && !topKeys.includes("routes");
}

export const ENVOY_SYNTAX: ForeignSyntax = {
  repeatedKey: (line) => `as in Envoy, this replaces the same key on line ${line}`,
};
