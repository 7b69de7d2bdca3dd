/** Whether a token is genuine, meant for us, and in date. It knows nothing of HTTP. */
import { decodeProtectedHeader, errors, type JWSHeaderParameters, type JWTPayload, jwtVerify } from "jose";
import type { Cancellation } from "../../core/cancellation.ts";
import type { Clock } from "../../core/clock.ts";
import type { KeySource } from "./key-set.ts";

export interface TokenRules {
  /** Undefined takes any, as it does for `audience`. */
  readonly issuer: string[] | undefined;
  readonly audience: string[] | undefined;
  readonly algorithms: string[];
  readonly leewayMs: number;
  readonly requiredClaims: string[];
}

/** Each is also what the log says. */
export type Flaw =
  | "malformed token"
  | "algorithm not allowed"
  | "no keys from the issuer"
  | "unknown signing key"
  | "bad signature"
  | "wrong issuer"
  | "wrong audience"
  | "expired"
  | "not valid yet"
  | `no ${string} claim`;

export type Verifier = (token: string, cancellation: Cancellation) => Promise<JWTPayload | Flaw>;

const CLAIM_FLAWS: Readonly<Record<string, Flaw>> = {
  iss: "wrong issuer",
  aud: "wrong audience",
  nbf: "not valid yet",
};

export function verifier(rules: TokenRules, source: KeySource, clock: Clock): Verifier {
  const { leewayMs, ...checks } = rules;

  return async (token, cancellation) => {
    const header = headerOf(token);
    if (header === undefined) return "malformed token";
    // Before any key is looked for, so that such a token sets off no fetch.
    if (!rules.algorithms.includes(header.alg ?? "")) return "algorithm not allowed";
    let keys = await source.keys?.candidates(header);
    if (!keys?.length) {
      await source.refresh(cancellation);
      keys = await source.keys?.candidates(header);
    }
    if (keys === undefined) return "no keys from the issuer";

    const options = { ...checks, clockTolerance: leewayMs / 1000, currentDate: new Date(clock.wall()) };
    for (const key of keys) {
      try {
        return (await jwtVerify(token, key, options)).payload;
      } catch (error) {
        if (!(error instanceof errors.JWSSignatureVerificationFailed)) return flawOf(error);
      }
    }
    return keys.length === 0 ? "unknown signing key" : "bad signature";
  };
}

function headerOf(token: string): JWSHeaderParameters | undefined {
  if (!/^[\w-]+\.[\w-]+\.[\w-]*$/.test(token)) return undefined;
  try {
    return decodeProtectedHeader(token);
  } catch {
    return undefined;
  }
}

function flawOf(error: unknown): Flaw {
  if (error instanceof errors.JWTExpired) return "expired";
  if (!(error instanceof errors.JWTClaimValidationFailed) || error.reason === "invalid")
    return "malformed token";
  return error.reason === "missing"
    ? `no ${error.claim} claim`
    : (CLAIM_FLAWS[error.claim] ?? "malformed token");
}
