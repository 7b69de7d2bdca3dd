/** Reading a verified token's claims. */
import { isScalar, valueAt } from "../../config/tree.ts";

export type Claims = Readonly<Record<string, unknown>>;

/** Dots lead into a claim, as in `realm_access.roles`, unless there is one of that very name, such as a URL. */
export function claimOf(claims: Claims, name: string): unknown {
  return valueAt(claims, [name]) ?? valueAt(claims, name.split(".")) ?? undefined;
}

/** Whether the claim is, or lists, one of `accepted`. With none given, it only has to be there. */
export function hasClaim(claims: Claims, name: string, accepted: readonly string[]): boolean {
  const claim = claimOf(claims, name);
  if (accepted.length === 0) return claim !== undefined;
  return [claim].flat().some((value) => isScalar(value) && accepted.includes(String(value)));
}

/** RFC 9068 has `scope`, with spaces between; some issuers write `scp`, or a list. */
export function scopesOf({ scope, scp }: Claims): unknown[] {
  const granted = scope ?? scp;
  return typeof granted === "string" ? granted.split(" ") : [granted].flat();
}

/**
 * Text goes as UTF-8, and a list or an object as JSON. Undefined for text that a header cannot carry
 * as it is: a host would read ` admin` as `admin`.
 */
export function asHeaderValue(claim: unknown): string | undefined {
  const text = typeof claim === "string" ? claim : JSON.stringify(claim);
  return /[\p{Cc}\p{Cs}]|^ | $/u.test(text) ? undefined : Buffer.from(text).toString("latin1");
}
