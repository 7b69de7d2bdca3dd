/** Envoy's filters that guard access, as authenticators, and its buffer. Each is loaded only once a config has it. */
import type { Rules } from "../../../app/rules.ts";
import type { Config } from "../../../config/schema/index.ts";
import { chain, type Policy } from "../../../core/call.ts";
import type { AuthRecord } from "../../../core/exchange.ts";
import { authenticate } from "../../../policies/auth/authenticate.ts";
import type { Authenticator } from "../../../policies/auth/verdict.ts";
import { buffer } from "./buffer.ts";
import { extAuthz } from "./ext-authz.ts";
import { httpCheck } from "./http-check.ts";
import { rbac } from "./rbac.ts";

const NONE: ReadonlySet<string> = new Set();

export async function accessGuards({ routes }: Config): Promise<Rules["moreGuards"]> {
  const speaksGrpc = routes.some(({ ext_authz }) => ext_authz?.some(({ protocol }) => protocol === "grpc"));
  const grpc = speaksGrpc ? await import("./grpc-check.ts") : undefined;
  const tokenChecks = routes.flatMap(({ jwt_authn }) => jwt_authn ?? []);
  const jwtAuthn =
    tokenChecks.length > 0 ? (await import("./jwt-authn.ts")).prepareJwtAuthn(tokenChecks) : undefined;

  return (route, options) => {
    const inTurn = (method: AuthRecord["method"], all: Authenticator[] | undefined): Policy | undefined =>
      all &&
      chain(
        ...all.map((each) => authenticate(each, { method, identityHeaders: NONE, names: options.names })),
      );
    const services = route.ext_authz?.map((config) => {
      const check = grpc && config.protocol === "grpc" ? grpc.grpcCheck : httpCheck;
      return extAuthz(config, check, route.idle_timeout, options);
    });
    return {
      jwt_authn: inTurn("jwt", jwtAuthn && route.jwt_authn?.map((config) => jwtAuthn(config, options))),
      ext_authz: inTurn("forward", services),
      buffer:
        route.buffer && buffer(route.buffer.max_size, { clock: options.clock, idleMs: route.idle_timeout }),
      rbac: inTurn("rules", route.rbac?.map(rbac)),
    };
  };
}
