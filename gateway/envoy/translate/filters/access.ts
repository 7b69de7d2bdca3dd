/** The filters that guard access, as the chain sees them; and the files in which weir could not act as they do. */
import { ENVOY_GUARDS } from "../../../config/schema/envoy-guards.ts";
import { isSection } from "../../../config/tree.ts";
import type { Context } from "../context.ts";
import { extension } from "../reader/extension.ts";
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
  const writes = (provider: Message): boolean =>
    ["forward_payload_header", "claim_to_headers", "clear_route_cache"].some((field) => provider.has(field));
  const writers =
    providers?.names.map((name) => providers.section(name)).filter(writes) ??
    (guard === "rbac" ? [] : [config]);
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

/** weir keeps the metadata of `jwt_authn` alone, where Envoy would show a service that of these filters too. */
export function refuseUnkeptMetadata(filters: readonly { guard: string; config: Message }[]): void {
  for (const [index, { guard, config }] of filters.entries()) {
    const shown = guard === "ext_authz" ? config.texts("metadata_context_namespaces") : [];
    const writer = filters
      .slice(0, index)
      .find((each) => each.guard !== "jwt_authn" && shown.includes(`envoy.filters.http.${each.guard}`));
    if (writer) config.refuse("metadata_context_namespaces", `weir keeps no metadata of ${writer.guard}`);
  }
}

/** What a filter knows of a connection must be what it would know in Envoy. */
export function refuseOtherConnectionFacts(
  listener: Message,
  parts: readonly Part[],
  routes: readonly Part[],
): void {
  const asks = routes.some(({ ext_authz = [] }) =>
    (ext_authz as Part[]).some(({ protocol }) => protocol === "grpc"),
  );
  if (asks && parts.some(({ tls }) => (tls as Part | undefined)?.client_ca))
    listener.refuse(undefined, "weir cannot tell a gRPC ext_authz service of a client's certificate");
  if (asks && parts.some(({ address }) => String(address).startsWith("unix:")))
    listener.refuse(undefined, "weir cannot tell a gRPC ext_authz service of a client on a pipe");
  const inspects = listener
    .children("listener_filters")
    .some((each) => extension(each).type === "TlsInspector");
  const rules = routes.flatMap(({ rbac = [] }) => (rbac as Part[]).flatMap((each) => each.rules as Part[]));
  if (!inspects && rules.some(({ when }) => readsServerName(when)))
    listener.refuse(undefined, "needs a tls_inspector, or Envoy's rbac sees no requested_server_name");
}

function readsServerName(condition: unknown): boolean {
  if (!isSection(condition)) return false;
  const { server_name, all, any, not } = condition;
  return server_name !== undefined || [all, any, not].flat().some(readsServerName);
}
