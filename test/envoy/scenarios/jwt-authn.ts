import { createHmac, generateKeyPairSync, sign } from "node:crypto";
import { forward, typed } from "../judge/fields.ts";
import type { Scenario } from "../judge/scenario.ts";
import type { Fields } from "../judge/setup.ts";
import { ask } from "../judge/steps.ts";

export const JWT_AUTHN = "envoy.filters.http.jwt_authn";
const SECRET = Buffer.from("a secret that both sides of this test know");
const RSA = generateKeyPairSync("rsa", { modulusLength: 2048 });
const JWKS = JSON.stringify({
  keys: [
    { kty: "oct", kid: "shared", alg: "HS256", k: SECRET.toString("base64url") },
    { ...RSA.publicKey.export({ format: "jwk" }), kid: "public", alg: "RS256" },
  ],
});
const NOW = Math.floor(Date.now() / 1000);
const encoded = (value: unknown) => Buffer.from(JSON.stringify(value)).toString("base64url");

export function token(claims: Fields = {}, head: Fields = {}, secret: Buffer | string = SECRET) {
  const signed = `${encoded({ alg: "HS256", ...head })}.${encoded({ iss: "one", sub: "ann", ...claims })}`;
  const signature =
    head.alg === "RS256"
      ? sign("sha256", Buffer.from(signed), RSA.privateKey)
      : createHmac("sha256", secret).update(signed).digest();
  return `${signed}.${signature.toString("base64url")}`;
}
export const bearer = (text: string, line = "GET /") => ask(line, { authorization: `Bearer ${text}` });
export const provider = (fields: Fields = {}) => ({
  issuer: "one",
  local_jwks: { inline_string: JWKS },
  ...fields,
});

const ONE = { provider_name: "one" };
const TWO = { provider_name: "two" };
const rule = (prefix: string, requires?: Fields) => ({ match: { prefix }, requires });
export const jwtFilter = (fields: Fields = {}, rest: Fields = {}) => ({
  name: JWT_AUTHN,
  typed_config: typed("extensions.filters.http.jwt_authn.v3.JwtAuthentication", {
    providers: { one: provider(fields) },
    rules: [rule("/", ONE)],
    ...rest,
  }),
});
const checking = (fields: Fields = {}, rest: Fields = {}) => ({ filters: [jwtFilter(fields, rest)] });
const both = (requires: Fields, second: Fields = {}) =>
  checking(
    {},
    {
      providers: { one: provider(), two: provider({ issuer: "two", ...second }) },
      rules: [rule("/", requires)],
    },
  );
const perRoute = (fields: Fields) => ({
  typed_per_filter_config: {
    [JWT_AUTHN]: typed("extensions.filters.http.jwt_authn.v3.PerRouteConfig", fields),
  },
});
const REMOTE = {
  local_jwks: undefined,
  remote_jwks: {
    http_uri: { uri: "https://login.test/keys?v=1", cluster: "$login", timeout: "30s" },
    cache_duration: "600s",
  },
};
const GOOD = token();
const FORGED = token({}, {}, "another secret");
const OF_TWO = token({ iss: "two" });
const STRANGER = token({ iss: "three" });
const refusal = (body: string, status = 401) => ({ status, body });

export const jwtAuthn: Scenario[] = [
  {
    name: "a good token passes, and goes no further",
    ...checking(),
    send: [
      bearer(GOOD),
      bearer(token({}, { alg: "RS256", kid: "public" })),
      `GET /?z=1&access_token=${GOOD}&a&b=2`,
    ],
    got: [200, 200, 200],
    saw: { app: [[{ headers: { authorization: undefined } }, {}, { path: "/?a=&b=2&z=1" }]] },
  },
  {
    name: "each flaw in Envoy's words",
    ...checking({ audiences: ["api"] }),
    send: [
      "GET /a?b=1",
      ...[
        token({ aud: "api" }, {}, "another secret"),
        token({ aud: "api" }, { kid: "unknown" }),
        token({ aud: "api" }, { kid: "public" }, RSA.publicKey.export({ format: "pem", type: "spki" })),
        token({ exp: NOW - 3600 }),
        token({ nbf: NOW + 3600 }),
        token({ aud: "other" }),
        STRANGER,
        token({ iss: undefined }),
        token({}, { alg: "none" }),
        token({ exp: "never" }),
        token({ aud: [1] }),
        "words",
        "a.b.c",
        `${encoded({ alg: "HS256" })}.${encoded(1)}.abcd`,
        `${token({ aud: "api" })} and more`,
      ].map((each) => bearer(each)),
      ask("GET /", { authorization: `bearer ${GOOD}` }),
    ],
    saw: { app: [0] },
  },
  {
    name: "audiences, in any spelling, and those of a requirement",
    ...checking(
      { audiences: ["https://api/"] },
      { rules: [rule("/own", { provider_and_audiences: { ...ONE, audiences: ["own"] } }), rule("/", ONE)] },
    ),
    send: [
      bearer(token({ aud: ["x", "api"] })),
      bearer(token({ aud: "api" }), "GET /own"),
      bearer(token({ aud: "own" }), "GET /own"),
    ],
    got: [200, refusal("Audiences in Jwt are not allowed", 403), 200],
  },
  {
    name: "leeway, and a provider that takes any issuer",
    ...checking({ issuer: undefined, clock_skew_seconds: 7200 }),
    send: [bearer(token({ iss: "any", exp: NOW - 3600 })), bearer(token({ exp: NOW - 9000 }))],
    got: [200, refusal("Jwt is expired")],
  },
  {
    name: "a second token must be good too",
    ...checking({ forward: true }),
    send: [
      bearer(GOOD, `GET /?access_token=${FORGED}`),
      bearer(FORGED, `GET /?access_token=${GOOD}`),
      ask("GET /", { authorization: [`Bearer ${GOOD}`, `Bearer ${FORGED}`] }),
      `GET /?access_token=${GOOD}&access_token=${FORGED}`,
    ],
    got: [401, 401, 401, 200],
  },
  {
    name: "tokens in other places",
    ...checking({
      from_headers: [{ name: "X-Jwt" }, { name: "x-auth", value_prefix: "jwt=" }],
      from_params: ["t"],
      from_cookies: ["sid"],
    }),
    send: [
      ask("GET /", { "x-jwt": GOOD }),
      ask("GET /", { "x-auth": `v=1,jwt=${GOOD}` }),
      `GET /?t=${GOOD}`,
      `GET /?%74=${GOOD.replace(".", "%2E")}`,
      ask("GET /", { cookie: `a=1; sid="${GOOD}"` }),
      bearer(GOOD),
    ],
    got: [200, 200, 200, 200, 200, refusal("Jwt is missing")],
  },
  {
    name: "the payload and claims as headers, which no client can forge",
    ...checking(
      {
        forward: true,
        forward_payload_header: "x-payload",
        pad_forward_payload_header: true,
        claim_to_headers: ["sub", "org.id", "admin", "roles", "absent", "ratio"].map((claim_name) => ({
          claim_name,
          header_name: `x-${claim_name.replace(".", "-")}`,
        })),
      },
      { rules: [rule("/open"), rule("/shut", ONE)] },
    ),
    send: [
      ask("GET /shut", {
        authorization: `Bearer ${token({ org: { id: 12345678901 }, admin: false, roles: ["a", "b"], ratio: 0.5 })}`,
        "x-absent": "forged",
      }),
      ask("GET /open", { "x-sub": "forged", "x-payload": "forged" }),
      ask("GET /other", { "x-sub": "forged" }),
    ],
    saw: {
      app: [
        [
          { headers: { "x-sub": "ann", "x-absent": undefined } },
          { headers: { "x-sub": undefined } },
          { headers: { "x-sub": undefined } },
        ],
      ],
    },
  },
  {
    name: "rules by path and header",
    ...checking(
      {},
      {
        rules: [
          { match: { prefix: "/", headers: [{ name: "x-open", string_match: { exact: "1" } }] } },
          { match: { safe_regex: { regex: "/a+" } }, requires: ONE },
        ],
      },
    ),
    send: ["GET /aa?b", "GET /ab", ask("GET /a", { "x-open": "1" }), ask("GET /a", { "x-open": ["0", "1"] })],
    got: [401, 200, 200, {}],
  },
  {
    name: "requires_any",
    ...both({ requires_any: { requirements: [ONE, TWO] } }),
    send: [bearer(GOOD), bearer(OF_TWO), bearer(FORGED), bearer(STRANGER), "GET /"],
    got: [200, 200, refusal("Jwt verification fails"), refusal("Jwt issuer is not configured"), 401],
  },
  {
    name: "requires_all",
    ...both({ requires_all: { requirements: [ONE, TWO] } }, { from_headers: [{ name: "x-two" }] }),
    send: [bearer(GOOD), ask("GET /", { authorization: `Bearer ${GOOD}`, "x-two": OF_TWO })],
    got: [401, 200],
  },
  ...[{ allow_missing: {} }, { requires_any: { requirements: [ONE, { allow_missing: {} }] } }].map(
    (requires) => ({
      name: `a token may be missing, but not bad: ${Object.keys(requires)}`,
      ...both(requires),
      send: ["GET /", bearer(GOOD), bearer(FORGED), bearer(STRANGER)],
      got: [200, 200, 401, 401],
    }),
  ),
  {
    name: "allow_missing_or_failed",
    ...both({ allow_missing_or_failed: {} }, { forward_payload_header: "x-payload" }),
    send: ["GET /", bearer(OF_TWO), bearer(FORGED)],
    got: [200, 200, 200],
  },
  {
    name: "a route names its requirement, or has none",
    ...checking(
      { forward_payload_header: "x-payload" },
      {
        rules: [{ match: { prefix: "/open" }, requirement_name: "strict" }],
        requirement_map: { strict: ONE },
      },
    ),
    routes: [
      forward("/open/really", {}, perRoute({ disabled: true })),
      forward("/shut", {}, perRoute({ requirement_name: "strict" })),
      forward("/"),
    ],
    send: [
      ask("GET /open/really", { "x-payload": "forged" }),
      "GET /open",
      "GET /shut",
      bearer(GOOD, "GET /shut"),
    ],
    got: [200, 401, 401, 200],
  },
  {
    name: "preflights may pass, and refusals may be bare",
    ...checking({}, { bypass_cors_preflight: true, strip_failure_response: true }),
    send: [
      ask("OPTIONS /", {
        origin: "http://a.test",
        "access-control-request-method": "PUT",
        "content-length": "0",
      }),
      "OPTIONS /",
    ],
    got: [200, refusal("")],
  },
  {
    name: "it comes before a 404",
    ...checking(),
    routes: [forward("/a")],
    send: ["GET /b", bearer(GOOD, "GET /b")],
    got: [401, 404],
  },
  {
    name: "it comes before the redirect to TLS",
    ...checking(),
    vhost: { require_tls: "ALL" },
    send: ["GET /", bearer(GOOD)],
    got: [401, 301],
  },
  {
    name: "remote keys are fetched through a cluster, again after a failure, and then kept",
    ...checking(REMOTE),
    upstreams: { login: [[503, { body: "{}" }, { body: JWKS }]] },
    send: [
      bearer(STRANGER),
      bearer(GOOD),
      bearer(GOOD),
      bearer(GOOD),
      bearer(token({}, { kid: "new" })),
      bearer(GOOD),
    ],
    got: [401, refusal("Jwks remote fetch is failed"), 401, 200, 401, 200],
    saw: { login: [3], app: [2] },
  },
];
