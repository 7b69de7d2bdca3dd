import { createPrivateKey, createPublicKey, generateKeyPairSync, type KeyObject } from "node:crypto";
import type { ServerResponse } from "node:http";
import { SignJWT } from "jose";
import { backend } from "../support/backend.ts";
import { ManualClock } from "../support/clock.ts";

/** When a test's clock starts, in a token's units. */
export const NOW = new ManualClock().wall() / 1000;
export const KEY = "mobile-0123456789abcdef";
export const OTHER_KEY = "partner-0123456789abcdef";
export const api_key = { keys: { mobile: KEY, partner: OTHER_KEY }, caller_header: "x-user" };
export const bearer = (token: string) => ({ headers: { authorization: `Bearer ${token}` } });

export function signingKey(
  kid: string | undefined,
  alg = "ES256",
  pair: { publicKey: KeyObject; privateKey: KeyObject } = generateKeyPairSync("ec", { namedCurve: "P-256" }),
) {
  const pem = String(pair.publicKey.export({ type: "spki", format: "pem" }));
  const privatePem = String(pair.privateKey.export({ type: "pkcs8", format: "pem" }));
  const privateKey = createPrivateKey(privatePem);
  return {
    pem,
    privatePem,
    jwk: { ...createPublicKey(pem).export({ format: "jwk" }), kid },
    sign: (claims: object = {}, header: object = {}) =>
      new SignJWT({ iss: "login", aud: "api", sub: "ann", exp: NOW + 86_400, ...claims })
        .setProtectedHeader({ alg, kid, ...header })
        .sign(privateKey),
  };
}

/** Publishes `state.keys`, unless `state.answer` says otherwise. */
export async function issuer() {
  const key = signingKey("one");
  const state: { keys: object[]; answer?: (reply: ServerResponse) => unknown } = { keys: [key.jwk] };
  const server = await backend((reply) =>
    state.answer ? state.answer(reply) : reply.end(JSON.stringify({ keys: state.keys })),
  );
  const jwt = { issuer: "login", audience: "api", jwks_url: `http://${server.address}/keys` };
  return { ...server, key, state, jwt };
}

/** Knows a client by the name in its `x-badge`. */
export function badgeService() {
  return backend((reply, { headers }) => {
    const name = headers["x-badge"];
    reply.writeHead(name ? 200 : 401, name ? { "x-user": name } : {}).end("an answer");
  });
}

export const METHODS = ["jwt", "api_key", "forward"] as const;

/** A route's `auth` of this kind, which passes the name on in `x-user`, and the headers of two callers. */
export async function guard(method: (typeof METHODS)[number]) {
  if (method === "api_key") {
    const auth = { api_key: { ...api_key, keys: { ann: KEY, bob: OTHER_KEY } } };
    return { auth, upstreams: {}, ann: { "x-api-key": KEY }, bob: { "x-api-key": OTHER_KEY } };
  }
  if (method === "forward") {
    const auth = { forward: { upstream: "sso", caller_header: "x-user" } };
    const upstreams = { sso: { hosts: (await badgeService()).address } };
    return { auth, upstreams, ann: { "x-badge": "ann" }, bob: { "x-badge": "bob" } };
  }
  const { jwt, key } = await issuer();
  return {
    auth: { jwt: { ...jwt, pass_claims: { "x-user": "sub" }, pass_token: false } },
    upstreams: {},
    ann: bearer(await key.sign()).headers,
    bob: bearer(await key.sign({ sub: "bob" })).headers,
  };
}
