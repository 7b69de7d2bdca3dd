/** The one file of this folder that every start loads. */

const ENVOY_ONLY = /^(static_?resources|dynamic_?resources|layered_?runtime|overload_?manager|node)$/i;

export function isEnvoyFile(topKeys: readonly string[]): boolean {
  return topKeys.some((key) => ENVOY_ONLY.test(key)) && !topKeys.includes("routes");
}
