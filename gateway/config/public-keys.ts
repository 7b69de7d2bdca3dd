/** Reads the keys that tokens are verified with. Its errors are fit for logs: none quotes the text. */
import { createPublicKey, type JsonWebKey, type KeyObject } from "node:crypto";
import { isSection } from "./tree.ts";

/** RFC 7518, section 3.3. */
const MIN_RSA_BITS = 2048;
/** A token that names no key is tried against all. */
const MAX_KEYS = 100;
const PEM_BLOCK = /-----BEGIN [A-Z ]+-----[^-]*(-----END [A-Z ]+-----)?/g;

/** Tells the keys themselves from the path of their file. */
export function isKeyText(text: string): boolean {
  return /^\s*\{|-----BEGIN /.test(text);
}

export interface KeyKinds {
  /** Shared secrets count too, although whoever can read one can sign with it. */
  readonly secrets?: boolean;
}

/** From a JWK set, or from PEM keys and certificates. Members that cannot verify are left out (RFC 7517, section 5). */
export function parseKeys(text: string, { secrets }: KeyKinds = {}): JsonWebKey[] {
  if (text.includes("PRIVATE KEY-----")) throw new Error("holds a private key; give the public one");
  const members = /^\s*\{/.test(text) ? membersOf(text) : (text.match(PEM_BLOCK) ?? []).map(fromPem);
  if (members.some((member) => member.d !== undefined))
    throw new Error("holds a private key; give the public one");
  if (members.length > MAX_KEYS) throw new Error(`holds more than ${MAX_KEYS} keys`);
  const keys = members.filter((member) => canVerify(member) || (secrets && isSecret(member)));
  if (keys.length === 0)
    throw new Error(
      `holds no public key for signatures: EC, Ed25519, or RSA of ${MIN_RSA_BITS} bits or more`,
    );
  return keys;
}

function membersOf(text: string): JsonWebKey[] {
  try {
    return (JSON.parse(text) as { keys: unknown[] }).keys.filter(isSection);
  } catch {
    throw new Error('is not a JWK set, which is JSON with a list of "keys"');
  }
}

function fromPem(block: string): JsonWebKey {
  try {
    return createPublicKey(block).export({ format: "jwk" });
  } catch {
    throw new Error("holds a PEM block that is damaged, or is no public key");
  }
}

function isSecret({ kty, k }: JsonWebKey): boolean {
  return kty === "oct" && typeof k === "string" && Buffer.from(k, "base64url").length > 0;
}

function canVerify(member: JsonWebKey): boolean {
  let key: KeyObject;
  try {
    key = createPublicKey({ key: member, format: "jwk" });
  } catch {
    return false;
  }
  return (
    (member.use ?? "sig") === "sig" && (key.asymmetricKeyDetails?.modulusLength ?? Infinity) >= MIN_RSA_BITS
  );
}
