import type { JsonWebKey } from "node:crypto";
import { type CryptoKey, createLocalJWKSet, errors, type JWSHeaderParameters } from "jose";
import { type KeyKinds, parseKeys } from "../../config/public-keys.ts";
import type { Cancellation } from "../../core/cancellation.ts";

/** Where a verifier gets its keys. */
export interface KeySource {
  /** Undefined until there have been any. */
  readonly keys: KeySet | undefined;
  /** Resolves once `keys` is as new as it can be had for now. */
  refresh(cancellation: Cancellation): Promise<void>;
}

type Finder = (header: JWSHeaderParameters) => Promise<CryptoKey>;

/** An issuer's keys at one time. */
export class KeySet {
  readonly members: readonly JsonWebKey[];
  readonly #all: Finder;
  readonly #unnamed: Finder;

  /** Throws unless the text holds a key. */
  constructor(text: string, kinds?: KeyKinds) {
    this.members = parseKeys(text, kinds);
    const keys = this.members.filter(({ kty }) => kty !== "oct");
    this.#all = createLocalJWKSet({ keys });
    this.#unnamed = createLocalJWKSet({ keys: keys.filter(({ kid }) => kid === undefined) });
  }

  /** The keys that may have signed a token. One without an id, as from PEM, may go by any. */
  async candidates({ alg, kid }: JWSHeaderParameters): Promise<(CryptoKey | Uint8Array)[]> {
    if (alg?.startsWith("HS")) {
      return this.members
        .filter((key) => key.kty === "oct" && (key.alg ?? alg) === alg && (!kid || (key.kid ?? kid) === kid))
        .map(({ k = "" }) => Buffer.from(k, "base64url"));
    }
    const named = await allOf(this.#all({ alg, kid }));
    return named.length > 0 ? named : allOf(this.#unnamed({ alg }));
  }
}

/** jose throws both when no key fits and when several do. */
async function allOf(search: Promise<CryptoKey>): Promise<CryptoKey[]> {
  try {
    return [await search];
  } catch (error) {
    const keys: CryptoKey[] = [];
    if (error instanceof errors.JWKSMultipleMatchingKeys) for await (const key of error) keys.push(key);
    return keys;
  }
}

export function fixedKeys(text: string): KeySource {
  return { keys: new KeySet(text), refresh: async () => {} };
}
