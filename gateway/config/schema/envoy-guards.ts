/** Envoy's filters that guard access, as they act on one route. gateway/envoy/engine/guards runs them. */
import { z } from "zod";
import { parseKeys } from "../public-keys.ts";
import { httpUrl, network } from "./addresses.ts";
import { headerEdits, headerName, headerValue, path, status } from "./http.ts";
import { atMostOne, headerTest, headerTests, match, type ValueTest } from "./match.ts";
import { choice, duration, ENVOY_ONLY, flag, list, name, size, text } from "./values.ts";

const names = (meaning: string) => list(headerTest).optional().describe(meaning);

const extAuthz = z.strictObject({
  upstream: name.describe("The service that is asked about each request."),
  protocol: choice(["http", "grpc"]).describe("How it is asked."),
  timeout: duration.prefault("200ms").describe("Time for its answer; 0 is off."),
  authority: headerValue
    .optional()
    .describe("The `:authority` of a gRPC check; the upstream's name unless given."),
  path_prefix: path.optional().describe("Goes before the path of an HTTP check."),
  path: path.optional().describe("The whole path of an HTTP check."),
  send_headers: names("Names of the client's headers that it is shown. Unless given, gRPC shows all."),
  hide_headers: names("Names that it is never shown."),
  request_headers: headerEdits.optional().describe("Edits to the check's own headers."),
  context: z.record(z.string(), text).optional().describe("The `context_extensions` of a gRPC check."),
  send_claims: flag.prefault(false).describe("Show a gRPC service the payloads that `jwt_authn` kept."),
  send_server_name: flag
    .prefault(false)
    .describe("Show a gRPC service the name that a TLS client asked for."),
  body: z
    .strictObject({
      max: size.describe("So much of it is read first."),
      partial: flag.prefault(false).describe("Show the start of a longer body, in place of a 413."),
      as_bytes: flag.prefault(false).describe("Send it as `raw_body` in a gRPC check."),
    })
    .optional()
    .describe("Show it the request's body."),
  pass_headers: names("Names in an HTTP consent that replace the request's."),
  append_headers: names("Names in an HTTP consent that are added to the request's."),
  reply_headers: names("Names in an HTTP consent that go to the client."),
  denial_headers: names("Names in an HTTP denial that go to the client; all, unless given."),
  on_error: choice(["refuse", "allow", "allow_marked"])
    .prefault("refuse")
    .describe("What becomes of a request when the service fails."),
  error_status: status.prefault(403).describe("The status of that refusal."),
  keeps_host: flag
    .prefault(false)
    .describe("Refuse a consent that changes `Host`, which Envoy would route anew."),
});

const keySet = text.superRefine((keys, context) => {
  try {
    // `weir check --no-files` leaves it empty.
    if (keys !== "") parseKeys(keys, { secrets: true });
  } catch (error) {
    context.addIssue({ code: "custom", message: (error as Error).message });
  }
});

const provider = z
  .strictObject({
    issuer: text.optional().describe("The token's `iss`; any, unless given."),
    audiences: list(text)
      .prefault([])
      .describe("The token's `aud` must hold one of these, if there are any."),
    jwks: keySet.optional().describe("A JWK set, which may hold shared secrets."),
    remote: z
      .strictObject({
        url: httpUrl.describe("Gives the `Host` and the path."),
        upstream: name.describe("The upstream that is asked."),
        timeout: duration.describe("Time for its answer; 0 is off."),
        cache: duration.prefault("10m").describe("How long the keys are believed."),
      })
      .optional()
      .describe("Where the keys are fetched from."),
    leeway: duration.prefault("1m").describe("How far the issuer's clock may be from weir's."),
    headers: list(
      z.strictObject({
        name: headerName.describe("The header."),
        prefix: headerValue.prefault("").describe("What comes before the token."),
      }),
    )
      .prefault([])
      .describe("Headers that carry tokens. With no place given: `Authorization` and `access_token`."),
    query: list(text).prefault([]).describe("Query parameters that carry tokens."),
    cookies: list(text).prefault([]).describe("Cookies that carry tokens."),
    forward: flag.prefault(false).describe("Leave the token in the request."),
    payload_header: headerName.optional().describe("A header that gives the upstream the token's payload."),
    pad_payload: flag.prefault(false).describe("Pad that base64 with `=`."),
    pass_claims: list(
      z.strictObject({
        header: headerName.describe("The header."),
        claim: text.describe("The claim that fills it; dots lead into a claim."),
      }),
    )
      .prefault([])
      .describe("Claims for the upstream."),
    keep_as: text.optional().describe("The name under which `rbac` and `ext_authz` find the payload."),
  })
  .superRefine(atMostOne("jwks", "remote"))
  .refine(({ jwks, remote }) => (jwks ?? remote) !== undefined, "needs one of jwks, remote");

export interface Requirement {
  provider?: string;
  audiences?: string[];
  any?: Requirement[];
  all?: Requirement[];
  allow?: "missing" | "failed";
}

const innerRequirement: z.ZodType<Requirement> = z.lazy(() => requirement);
const requirement = z
  .strictObject({
    provider: text.optional().describe("A good token of this provider."),
    audiences: list(text, 1).optional().describe("In place of that provider's."),
    any: list(innerRequirement, 1).optional().describe("One of these requirements."),
    all: list(innerRequirement, 1).optional().describe("All of these requirements."),
    allow: choice(["missing", "failed"])
      .optional()
      .describe("Let in a request with no token, or a bad one too."),
  })
  .superRefine(atMostOne("provider", "any", "all", "allow"));

function providersOf({ provider, any = [], all = [] }: Requirement): string[] {
  return provider === undefined ? [...any, ...all].flatMap(providersOf) : [provider];
}

const jwtAuthn = z
  .strictObject({
    providers: z.record(z.string(), provider).describe("Issuers of tokens, by name."),
    rules: list(
      z.strictObject({
        match: match.prefault({}).describe("Which requests this rule takes."),
        requires: requirement.prefault({}).describe("What they need; nothing, unless given."),
      }),
    )
      .prefault([])
      .describe("The first that matches decides. A request that matches none needs no token."),
    pass_preflights: flag.prefault(false).describe("CORS preflights need no token."),
    terse: flag.prefault(false).describe("Refuse with a status alone."),
  })
  .superRefine(({ providers, rules }, context) => {
    for (const each of new Set(rules.flatMap(({ requires }) => providersOf(requires)))) {
      if (!Object.hasOwn(providers, each))
        context.addIssue({ code: "custom", message: `no provider is named "${each}"` });
    }
  });

type Networks = z.output<typeof network>[];

export interface Condition {
  all?: Condition[];
  any?: Condition[];
  not?: Condition;
  headers?: Record<string, ValueTest[]>;
  joined_headers?: Record<string, ValueTest[]>;
  path?: ValueTest;
  server_name?: ValueTest;
  port?: ValueTest;
  client?: Networks;
  peer?: Networks;
  local?: Networks;
  claim?: z.output<typeof claim>;
}

const claim = z.strictObject({
  at: list(text, 1).describe("A provider's `keep_as`, then the keys that lead to the claim."),
  listed: flag.optional().describe("It is a list, of which one item must pass."),
  text: headerTest.optional().describe("It is text that passes this test."),
  is: flag.optional().describe("It is this boolean. With neither test, it only has to be there."),
});

const innerCondition: z.ZodType<Condition> = z.lazy(() => condition);
const condition = z.strictObject({
  all: list(innerCondition, 1).optional().describe("All of these conditions."),
  any: list(innerCondition, 1).optional().describe("One of these conditions."),
  not: innerCondition.optional().describe("A condition that must not hold."),
  headers: headerTests.optional().describe("Tests of headers, line by line."),
  joined_headers: headerTests.optional().describe("Tests of headers, with their lines joined by commas."),
  path: headerTest.optional().describe("A test of the path, without its query."),
  server_name: headerTest.optional().describe("A test of the name that a TLS client asked for."),
  port: headerTest.optional().describe("A test of the listener's port."),
  client: list(network, 1).optional().describe("The client's address, seen through trusted proxies."),
  peer: list(network, 1).optional().describe("The address that the connection comes from."),
  local: list(network, 1).optional().describe("The address that the connection came to."),
  claim: claim.optional().describe("A test of a payload that `jwt_authn` kept."),
});

const rbac = z.strictObject({
  rules: list(
    z.strictObject({
      name: text.describe("Shown in the log of a refusal."),
      when: condition.prefault({}).describe("All that it names must hold."),
      action: choice(["allow", "deny"]).describe("What becomes of such a request."),
    }),
  )
    .prefault([])
    .describe("The first that holds decides. If none does, the request is refused."),
});

export const ENVOY_GUARDS = ["jwt_authn", "ext_authz", "rbac"] as const;

export const envoyGuardKeys = {
  jwt_authn: list(jwtAuthn).optional().meta(ENVOY_ONLY).describe("Envoy's checks of signed tokens."),
  ext_authz: list(extAuthz).optional().meta(ENVOY_ONLY).describe("Envoy's checks with a service."),
  rbac: list(rbac).optional().meta(ENVOY_ONLY).describe("Envoy's rules on who may do what."),
};

export type ExtAuthzConfig = z.output<typeof extAuthz>;
export type JwtAuthnConfig = z.output<typeof jwtAuthn>;
export type ProviderConfig = z.output<typeof provider>;
export type RbacConfig = z.output<typeof rbac>;
