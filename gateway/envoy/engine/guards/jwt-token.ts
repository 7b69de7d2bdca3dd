/** A token as Envoy reads it before any key is looked at, and Envoy's words for what is wrong with one. */
import { isSection } from "../../../config/tree.ts";
import type { Claims } from "../../../policies/auth/claims.ts";

export const MISSING = "Jwt is missing";
export const UNKNOWN_ISSUER = "Jwt issuer is not configured";
export const WRONG_AUDIENCE = "Audiences in Jwt are not allowed";
export const EXPIRED = "Jwt is expired";
export const NO_KEYS = "Jwks remote fetch is failed";

export const ALGORITHMS = [
  ...["ES", "HS", "RS", "PS"].flatMap((family) => [256, 384, 512].map((bits) => family + bits)),
  "EdDSA",
];

export interface Token {
  readonly text: string;
  readonly alg: string;
  readonly kid: string | undefined;
  readonly claims: Claims;
  /** As it came, in base64. */
  readonly payload: string;
}

/** Text is the refusal. */
export function parseToken(text: string): Token | string {
  const parts = text.split(".");
  const [head = "", payload = ""] = parts;
  if (parts.length !== 3 || parts.includes(""))
    return "Jwt is not in the form of Header.Payload.Signature with two dots and 3 sections";

  const header = decode(head, "header");
  if (typeof header === "string") return header;
  const { alg, kid } = header;
  if (typeof alg !== "string") return "Jwt header [alg] field is required and must be a string";
  if (!ALGORITHMS.includes(alg)) return "Jwt header [alg] is not supported";
  if (kid !== undefined && typeof kid !== "string") return "Jwt header [kid] field is not a string";

  const claims = decode(payload, "payload");
  if (typeof claims === "string") return claims;
  const flaw = flawIn(claims);
  if (flaw !== undefined) return `Jwt payload ${flaw}`;
  return { text, alg, kid, claims, payload };
}

function isBase64(part: string): boolean {
  return /^[\w-]+={0,2}$/.test(part) && part.replace(/=+$/, "").length % 4 !== 1;
}

function decode(part: string, name: string): Claims | string {
  if (!isBase64(part)) return `Jwt ${name} is an invalid Base64url encoded`;
  try {
    const value: unknown = JSON.parse(Buffer.from(part, "base64url").toString());
    if (isSection(value)) return value;
  } catch {
    // It gets the same words as JSON that is no object.
  }
  return `Jwt ${name} is an invalid JSON`;
}

function flawIn(claims: Claims): string | undefined {
  for (const name of ["iss", "sub", "iat", "nbf", "exp", "jti"]) {
    const value = claims[name];
    if (value === undefined) continue;
    if (!["iat", "nbf", "exp"].includes(name)) {
      if (typeof value !== "string") return `[${name}] field is not a string`;
    } else if (typeof value !== "number") return `[${name}] field is not an integer`;
    else if (value < 0 || value >= 2 ** 64) return `[${name}] field is not a positive 64 bit integer`;
  }
  const isListed = claims.aud === undefined || [claims.aud].flat().every((each) => typeof each === "string");
  return isListed ? undefined : "[aud] field is not a string or string list";
}

/** Envoy takes `https://api/` and `api` for the same audience. */
export function isMeantFor({ claims }: Token, audiences: readonly string[]): boolean {
  const bare = (audience: unknown): string => String(audience).replace(/^https?:\/\/|\/$/g, "");
  const accepted = audiences.map(bare);
  return accepted.length === 0 || [claims.aud ?? []].flat().some((each) => accepted.includes(bare(each)));
}
