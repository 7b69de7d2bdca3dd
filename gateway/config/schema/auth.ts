import { z } from "zod";
import { isSecretName } from "../../core/redact.ts";
import { httpUrl } from "./addresses.ts";
import { headerName, path } from "./http.ts";
import { atMostOne } from "./match.ts";
import { choice, duration, flag, list, name, positiveDuration, scalar, shorthand, text } from "./values.ts";

/** Only algorithms with a public key, so that no published key can be used to sign. */
// biome-ignore format: a family on each line
export const ALGORITHMS = [
  "RS256", "RS384", "RS512",
  "PS256", "PS384", "PS512",
  "ES256", "ES384", "ES512",
  "EdDSA", "Ed25519",
] as const;

const filled = text.refine((value) => value !== "", "cannot be empty");

const MANAGED =
  /^(host|connection|content-length|expect|keep-alive|te|transfer-encoding|upgrade|x-request-id|x-forwarded-(for|host|proto))$/;
const passedHeader = headerName.refine((header) => !MANAGED.test(header), "weir manages this header itself");
const identityHeader = passedHeader.refine(
  (header) => header !== "authorization" && header !== "cookie",
  "clients send this header; choose one of your own, such as x-user",
);

const cookieName = scalar("a cookie name", (word) => {
  if (headerName.safeParse(word).success) return word;
  throw new Error(`"${word}" is not a valid cookie name`);
});

const parameterName = scalar("a parameter name", (word) => {
  if (/^[\w.-]+$/.test(word)) return word;
  throw new Error(`"${word}" is not a plain parameter name`);
});

const scope = scalar("a scope", (word) => {
  if (/^[!#-[\]-~]+$/.test(word)) return word;
  throw new Error(`"${word}" is not one scope; write several as a list`);
});

function oneOf(...keys: string[]) {
  return (section: Record<string, unknown>, context: z.RefinementCtx): void => {
    atMostOne(...keys)(section, context);
    if (keys.every((key) => section[key] === undefined))
      context.addIssue({ code: "custom", message: `needs one of ${keys.join(", ")}` });
  };
}

const jwt = z
  .strictObject({
    issuer: list(filled, 1).describe("The token's `iss` must be one of these."),
    audience: list(filled, 1).describe("The token's `aud` must hold one of these."),
    jwks_url: httpUrl.optional().describe("Where the issuer publishes its keys."),
    jwks_file: filled
      .optional()
      .describe("A file with a JWK set or PEM public keys, which weir watches; or that text itself."),
    algorithms: list(choice(ALGORITHMS), 1)
      .prefault(["RS256", "PS256", "ES256", "EdDSA"])
      .describe("The signatures that are accepted."),
    leeway: duration.prefault("30s").describe("How far the issuer's clock may be from weir's."),
    scopes: list(scope).prefault([]).describe("The token's `scope` or `scp` must hold all of these."),
    claims: z
      .record(z.string(), list(text))
      .prefault({})
      .describe("Claims that the token must have, each with one of the values listed; `[]` takes any."),
    header: passedHeader
      .prefault("authorization")
      .describe("The header that carries the token, after `Bearer` if it is `authorization`."),
    cookie: cookieName.optional().describe("A cookie that carries the token when the header does not."),
    query: parameterName.optional().describe("A query parameter that carries the token when neither does."),
    pass_token: flag.prefault(true).describe("Leave the token in the request for the upstream."),
    pass_claims: z
      .record(identityHeader, filled)
      .prefault({})
      .describe("Headers for the upstream, each with the claim that fills it."),
    caller_claim: filled.prefault("sub").describe("The claim that names the caller."),
  })
  .superRefine(oneOf("jwks_url", "jwks_file"));

const key = scalar("a key", (word) => {
  if (/^[!-~]+$/.test(word)) return word;
  throw new Error(word === "" ? "cannot be empty" : "a key holds only printable ASCII, with no spaces");
});

const apiKey = z.strictObject({
  keys: z
    .record(name, list(key, 1))
    .superRefine((keys, context) => {
      const owners = new Map<string, string>();
      for (const [owner, own] of Object.entries(keys)) {
        for (const each of own) {
          const earlier = owners.get(each) ?? owner;
          if (earlier !== owner)
            context.addIssue({ code: "custom", path: [owner], message: `has the same key as ${earlier}` });
          owners.set(each, earlier);
        }
      }
    })
    .describe("Each caller's key, or several while one replaces another; take them from the environment."),
  header: passedHeader
    .prefault("x-api-key")
    .describe("The header that carries the key, after `Bearer` if it is `authorization`."),
  query: parameterName
    .optional()
    .describe("A query parameter that carries the key when the header does not."),
  caller_header: identityHeader.optional().describe("A header that gives the upstream the key's name."),
});

const forward = z.strictObject({
  upstream: name.describe("The upstream that is asked about each request."),
  path: path.prefault("/").describe("The path that is asked for, with a GET."),
  timeout: positiveDuration.prefault("2s").describe("Time for its answer."),
  send_headers: list(headerName)
    .optional()
    .describe("The client's headers that it is shown; all, unless given."),
  pass_headers: list(passedHeader).prefault([]).describe("Headers of its consent that go to the upstream."),
  reply_headers: list(passedHeader)
    .prefault([])
    .describe("Headers of its answer that go to the client, such as `set-cookie`."),
  caller_header: identityHeader
    .refine((header) => !isSecretName(header.replace(/auth/g, "")), "metrics would show this secret")
    .optional()
    .describe("The header of its consent that names the caller; it goes to the upstream too."),
});

export const auth = z
  .strictObject({
    jwt: jwt.optional().describe("Requests need a signed token."),
    api_key: apiKey.optional().describe("Requests need one of these keys."),
    forward: shorthand("upstream", forward).optional().describe("A service of yours decides."),
  })
  .superRefine(oneOf("jwt", "api_key", "forward"));

export type AuthConfig = z.output<typeof auth>;
export type JwtConfig = z.output<typeof jwt>;
export type ApiKeyConfig = z.output<typeof apiKey>;
export type ForwardConfig = z.output<typeof forward>;

/** The headers by which a route tells its upstream who is calling. */
export function identityHeadersOf({ jwt, api_key, forward }: AuthConfig): string[] {
  const named = (api_key ?? forward)?.caller_header;
  const listed = forward?.pass_headers ?? Object.keys(jwt?.pass_claims ?? {});
  return named === undefined || listed.includes(named) ? listed : [...listed, named];
}

/** Whether those who pass have a name. */
export function namesCallers({ forward }: AuthConfig): boolean {
  return forward === undefined || forward.caller_header !== undefined;
}
