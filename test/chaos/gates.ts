/** Routes behind each kind of `auth`, the servers that they depend on, and what their users present. */
import { exportJWK, generateKeyPair, SignJWT } from "jose";
import { startServer } from "./servers.ts";

export const GATES = ["jwt", "keyed", "sso"];
const MEMBERS = ["ann", "bob"];
const keyOf = (user: string) => `${user}-0123456789abcdef`;

const { publicKey, privateKey } = await generateKeyPair("EdDSA");
const sign = (sub: string, kid: string) =>
  new SignJWT({ iss: "login", aud: "api", sub })
    .setProtectedHeader({ alg: "EdDSA", kid })
    .setExpirationTime("30d")
    .sign(privateKey);
const tokens = { ann: await sign("ann", "known"), bob: await sign("bob", "known") };
/** It names a key that the issuer does not have, so it sets off fetches. */
const strangersToken = await sign("ann", "unknown");

const gateOf = (url: string) => GATES.find((gate) => url.startsWith(`/${gate}/`));

export const mustRefuse = (url: string, user: string) => gateOf(url) !== undefined && !MEMBERS.includes(user);

/** Undefined for a route without `auth`. */
export function credentialsFor(url: string, user: string) {
  const gate = gateOf(url);
  if (gate === undefined) return undefined;
  if (user === "") return {};
  if (gate === "jwt") return { authorization: `Bearer ${tokens[user] ?? strangersToken}` };
  return gate === "keyed" ? { "x-shop-key": keyOf(user) } : { "x-badge": user };
}

export async function startGates() {
  const jwk = { ...(await exportJWK(publicKey)), kid: "known" };
  const login = await startServer(() => ({ body: JSON.stringify({ keys: [jwk] }) }));
  const sso = await startServer(({ headers }) => {
    const user = String(headers["x-badge"]);
    return MEMBERS.includes(user) ? { headers: { "x-user": user }, body: "welcome" } : { status: 401 };
  });
  const jwks_url = `http://${login.address}/keys`;
  const auth = {
    jwt: {
      jwt: {
        issuer: "login",
        audience: "api",
        jwks_url,
        pass_claims: { "x-user": "sub" },
        pass_token: false,
      },
    },
    keyed: {
      api_key: {
        header: "x-shop-key",
        keys: { ann: keyOf("ann"), bob: keyOf("bob") },
        caller_header: "x-user",
      },
    },
    sso: { forward: { upstream: "sso", timeout: "500ms", caller_header: "x-user" } },
  };
  return {
    login,
    sso,
    routes: GATES.map((name) => ({ name, match: { prefix: `/${name}` }, auth: auth[name] })),
  };
}
