import type { Cause } from "../core/causes.ts";

/** Why a well-formed request is not served, in any version of HTTP. */
export function unservable(method: string, expect: string | undefined): Cause | undefined {
  if (method === "CONNECT") return "connect_refused";
  if (expect !== undefined && expect.toLowerCase() !== "100-continue") return "expectation_failed";
  return undefined;
}
