/** One provider of `jwt_authn`: where its tokens are, whether one is good, and what the upstream is told of it. */
import { unescape as decoded } from "node:querystring";
import type { ProviderConfig } from "../../../config/schema/envoy-guards.ts";
import { isScalar, valueAt } from "../../../config/tree.ts";
import type { Call } from "../../../core/call.ts";
import type { Clock } from "../../../core/clock.ts";
import { type HeaderList, headerLines, removeHeader } from "../../../core/headers.ts";
import { asHeaderValue } from "../../../policies/auth/claims.ts";
import type { Location } from "../../../policies/auth/locations.ts";
import { verifier } from "../../../policies/auth/verifier.ts";
import type { Keys } from "./jwt-keys.ts";
import { ALGORITHMS, EXPIRED, isMeantFor, NO_KEYS, type Token, WRONG_AUDIENCE } from "./jwt-token.ts";
import { type Parameter, parametersOf, withParameters } from "./query.ts";

export interface Provider {
  readonly config: ProviderConfig;
  /** By a name that is equal for providers that look in the same place. */
  readonly locations: ReadonlyMap<string, Location>;
  /** Undefined for a good token. */
  flawOf(token: Token, audiences: readonly string[] | undefined, call: Call): Promise<string | undefined>;
}

export function provider(config: ProviderConfig, keysFor: Keys, clock: Clock): Provider {
  const leeway = config.leeway / 1000;
  // Envoy lets a token live through the last second of its leeway.
  const rules = {
    issuer: undefined,
    audience: undefined,
    algorithms: ALGORITHMS,
    leewayMs: config.leeway + 1000,
    requiredClaims: [],
  };

  return {
    config,
    locations: locationsOf(config),
    async flawOf(token, audiences, call) {
      const now = Math.floor(clock.wall() / 1000);
      const { nbf = 0, exp = Infinity } = token.claims as { nbf?: number; exp?: number };
      if (now + leeway < nbf) return "Jwt not yet valid";
      if (now > exp + leeway) return EXPIRED;
      if (!isMeantFor(token, audiences ?? config.audiences)) return WRONG_AUDIENCE;
      const keys = await keysFor(call);
      if (keys === undefined) return NO_KEYS;
      const verify = verifier(rules, { keys, refresh: async () => {} }, clock);
      if (typeof (await verify(token.text, call.cancellation)) !== "string") return undefined;
      const fits = keys.members.some(
        ({ kid, alg = token.alg }) => alg === token.alg && (!kid || !token.kid || kid === token.kid),
      );
      return fits ? "Jwt verification fails" : "Jwks doesn't have key to match kid or alg from Jwt";
    },
  };
}

function locationsOf({ headers, query, cookies }: ProviderConfig): Map<string, Location> {
  const usual = headers.length + query.length + cookies.length === 0;
  return new Map([
    ...(usual ? [{ name: "authorization", prefix: "Bearer " }] : headers).map(
      ({ name, prefix }) => [`1 ${name}${prefix}`, inHeader(name, prefix)] as const,
    ),
    ...(usual ? ["access_token"] : query).map((name) => [`2 ${name}`, inQuery(name)] as const),
    ...cookies.map((name) => [`3 ${name}`, inCookie(name)] as const),
  ]);
}

/** The prefix may stand anywhere in the value. Lines are joined, so a second one spoils the token before it. */
function inHeader(name: string, prefix: string): Location {
  return {
    header: name,
    read({ headers }) {
      const lines = headerLines(headers, name);
      const value = lines.join(",");
      const at = value.indexOf(prefix);
      if (lines.length === 0 || at === -1) return [];
      return [prefix === "" ? value : value.slice(at + prefix.length).replace(/^[^\w.-]+/, "")];
    },
    remove(request) {
      const headers = [...request.headers];
      removeHeader(headers, name);
      return { ...request, headers };
    },
  };
}

/** The name must be exact. Envoy leaves a cookie in the request, whatever `forward` says. */
function inCookie(name: string): Location {
  return {
    header: "cookie",
    read: ({ headers }) =>
      headerLines(headers, "cookie")
        .flatMap((line) => line.split(";"))
        .map((pair) => pair.replace(/^ +/, ""))
        .filter((pair) => pair.startsWith(`${name}=`))
        .map((pair) => pair.slice(name.length + 1).replace(/^"(.*)"$/, "$1")),
    remove: (request) => request,
  };
}

/** Envoy decodes the other parameters too when it takes a token out. weir leaves them meaning what they did. */
function inQuery(name: string): Location {
  const own = (target: string): Parameter[] => parametersOf(target).filter(([key]) => decoded(key) === name);
  return {
    header: undefined,
    read: ({ target }) => own(target).map(([, value]) => decoded(value)),
    remove: (request) => ({
      ...request,
      target: withParameters(
        request.target,
        [],
        own(request.target).map(([key]) => key),
      ),
    }),
  };
}

/** The headers that tell the upstream of a good token. */
export function describe({ claims, payload }: Token, config: ProviderConfig): HeaderList {
  const padded = config.pad_payload ? payload.padEnd(Math.ceil(payload.length / 4) * 4, "=") : payload;
  const headers = config.payload_header === undefined ? [] : [config.payload_header, padded];
  for (const { header, claim } of config.pass_claims) {
    const found = valueAt(claims, claim.split("."));
    if (found === undefined || found === null || found === "") continue;
    const value = asText(found);
    if (value !== undefined) headers.push(header, value);
  }
  return headers;
}

function asText(claim: unknown): string | undefined {
  if (typeof claim === "number" && !Number.isInteger(claim)) return claim.toFixed(6);
  return isScalar(claim) ? asHeaderValue(claim) : Buffer.from(JSON.stringify(claim)).toString("base64");
}
