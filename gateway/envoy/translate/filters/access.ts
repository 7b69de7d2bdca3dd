/** The filters that guard access, as the chain sees them; and the files in which weir could not act as they do. */
import { ENVOY_GUARDS } from "../../../config/schema/envoy-guards.ts";
import type { Context } from "../context.ts";
import type { Message, Part } from "../reader/message.ts";
import { extAuthz, extAuthzFor, extAuthzPerRoute } from "./ext-authz.ts";
import { jwtAuthn, jwtAuthnFor, jwtAuthnPerRoute } from "./jwt-authn.ts";
import { rbac, rbacPerRoute } from "./rbac.ts";

export type AccessGuard = (typeof ENVOY_GUARDS)[number];

interface Kind {
  /** The type of its `typed_per_filter_config`. */
  readonly perRouteType: string;
  read(config: Message, context: Context): Part | undefined;
  readPerRoute(config: Message): Part;
  /** `overrides` are innermost first. Undefined if it does not act on that route. */
  merge(filter: Part | undefined, overrides: readonly Part[], hasRoute: boolean): Part | undefined;
}

export const ACCESS: Readonly<Record<AccessGuard, Kind>> = {
  jwt_authn: {
    perRouteType: "PerRouteConfig",
    read: jwtAuthn,
    readPerRoute: jwtAuthnPerRoute,
    merge: (filter, overrides) => filter && jwtAuthnFor(filter, overrides),
  },
  ext_authz: {
    perRouteType: "ExtAuthzPerRoute",
    read: extAuthz,
    readPerRoute: extAuthzPerRoute,
    // Envoy does not ask about a request that has no route.
    merge: (filter, overrides, hasRoute) => (filter && hasRoute ? extAuthzFor(filter, overrides) : undefined),
  },
  rbac: {
    perRouteType: "RBACPerRoute",
    read: rbac,
    readPerRoute: rbacPerRoute,
    merge: (filter, [override]) => (override ? (override.own as Part | undefined) : filter),
  },
};

export function isAccessGuard(guard: string | undefined): guard is AccessGuard {
  return guard !== undefined && Object.hasOwn(ACCESS, guard);
}

export function perRouteGuard(type: string): AccessGuard | undefined {
  return ENVOY_GUARDS.find((guard) => ACCESS[guard].perRouteType === type);
}

/**
 * weir chooses the route before these filters, and reads `cluster_header` after them. Envoy does both
 * before them, or with `clear_route_cache` both again afterwards.
 */
export function refuseRerouting(guard: AccessGuard, config: Message, routes: readonly Part[]): void {
  const providers = guard === "jwt_authn" ? config.section("providers") : undefined;
  const writers =
    providers?.names.map((name) => providers.section(name)) ?? (guard === "rbac" ? [] : [config]);
  const readsFields = routes.some(({ match }) =>
    ["headers", "query"].some((key) => (match as Part | undefined)?.[key]),
  );
  const readsCluster = routes.some((route) => route.upstream_header && route[guard]);
  for (const writer of writers) {
    const reroutes = writer.flag("clear_route_cache");
    if (reroutes && readsFields)
      writer.refuse(
        "clear_route_cache",
        "weir does not route a request twice, and routes here match on headers or a query",
      );
    if (!reroutes && readsCluster)
      writer.refuse(
        undefined,
        "weir reads cluster_header after this filter, as Envoy does only with clear_route_cache",
      );
  }
}

/** Envoy tells a gRPC service whose certificate a client showed, and the service may decide by that. */
export function refuseUnshownCertificates(
  listener: Message,
  parts: readonly Part[],
  routes: readonly Part[],
): void {
  const asks = routes.some(({ ext_authz = [] }) =>
    (ext_authz as Part[]).some(({ protocol }) => protocol === "grpc"),
  );
  if (asks && parts.some(({ tls }) => (tls as Part | undefined)?.client_ca))
    listener.refuse(undefined, "weir cannot tell a gRPC ext_authz service of a client's certificate");
}
