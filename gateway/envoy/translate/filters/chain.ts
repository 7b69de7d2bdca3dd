/** `http_filters` and their per-route overrides, which together become a route's guards. */
import { type Context, unlessEmpty } from "../context.ts";
import { extension, typed } from "../reader/extension.ts";
import type { Message, Part } from "../reader/message.ts";
import { STATISTICS } from "../reasons.ts";
import { ACCESS, isAccessGuard, perRouteGuard } from "./access.ts";
import { buffer, bufferPerRoute } from "./buffer.ts";
import { compressor, compressorPerRoute, mergeCompressors, refuseMisplaced } from "./compressor.ts";
import { cors, corsPolicy } from "./cors.ts";
import { fault } from "./fault.ts";
import { healthRoute } from "./health-check.ts";
import { localRateLimit } from "./rate-limit.ts";
import type { Forwarding, Settings } from "./settings.ts";

const GUARDS = {
  Cors: "cors",
  GrpcWeb: "grpc_web",
  LocalRateLimit: "rate_limit",
  HTTPFault: "fault",
  JwtAuthentication: "jwt_authn",
  ExtAuthz: "ext_authz",
  RBAC: "rbac",
  Buffer: "buffer",
  Compressor: "compress",
} as const;

/** The types by which a route changes a filter, where they are not the filter's own. */
const PER_ROUTE = new Map<string, { guard: Guard; read: (config: Message) => Settings }>([
  ["BufferPerRoute", { guard: "buffer", read: bufferPerRoute }],
  ["CompressorPerRoute", { guard: "compress", read: compressorPerRoute }],
]);

type Guard = (typeof GUARDS)[keyof typeof GUARDS];

interface Filter {
  name: string;
  guard: Guard;
  config: Message;
  disabled: boolean;
  settings: Settings;
}

export interface FilterChain {
  readonly filters: Filter[];
  readonly router: Message | undefined;
  /** By filter name. */
  readonly healthRoutes: Map<string, Part>;
  readonly read: (guard: Guard, config: Message) => Settings;
}

/** By filter name. */
export type Overrides = Map<string, { disabled: boolean; settings?: Settings }>;

export function filterChain(manager: Message, context: Context): FilterChain {
  const { runtime, limitGroups: groups } = context;
  const read = (guard: Guard, config: Message): Settings => {
    if (guard === "grpc_web") return () => [{}];
    if (isAccessGuard(guard)) return always(ACCESS[guard].read(config, context));
    if (guard === "buffer") return buffer(config);
    if (guard === "compress") return compressor(config, runtime);
    if (guard === "rate_limit") return localRateLimit(config, runtime, groups);
    return guard === "fault" ? fault(config, runtime) : corsPolicy(config, runtime);
  };
  const filters: Filter[] = [];
  const healthRoutes = new Map<string, Part>();
  let router: Message | undefined;
  for (const holder of manager.children("http_filters")) {
    const { name, type, config, refuse } = extension(holder);
    const guard = guardOf(type);
    // An optional filter is one that Envoy may lack. It has these, so they would run.
    holder.flag("is_optional");
    if (isGrpcStats(config)) {
      holder.note(undefined, `ignored: ${STATISTICS}`);
      holder.settle();
      continue;
    }
    if (type !== "Router" && type !== "HealthCheck" && guard === undefined) refuse();
    else if (router !== undefined) holder.refuse(undefined, "no filter may follow the router");
    if (type === "Router") router = config;
    if (type === "HealthCheck") {
      if (healthRoutes.has(name)) holder.refuse("name", "another health check filter has this name");
      if (filters.some((filter) => !["cors", "grpc_web", "compress"].includes(filter.guard)))
        holder.refuse(undefined, "weir needs this filter before any that can refuse a request");
      healthRoutes.set(name, healthRoute(config));
    }
    if (guard === undefined) continue;
    const earlier = filters.findLast((filter) => filter.guard === guard);
    if (earlier && guard !== "compress" && (!repeats(guard) || earlier !== filters.at(-1))) {
      holder.refuse(
        undefined,
        repeats(guard) ? "weir can repeat this filter only side by side" : "weir runs this filter once",
      );
    }
    const settings = guard === "cors" ? () => [] : read(guard, config);
    if (guard === "compress") refuseMisplaced(holder, settings, filters);
    filters.push({ name, guard, config, disabled: holder.flag("disabled") ?? false, settings });
  }
  if (router === undefined)
    manager.refuse("http_filters", "needs envoy.filters.http.router as its last filter");
  return { filters, router, healthRoutes, read };
}

/** Its type is named `FilterConfig`, as several are, so the whole name decides. */
function isGrpcStats(config: Message): boolean {
  return config.text("@type")?.endsWith("/envoy.extensions.filters.http.grpc_stats.v3.FilterConfig") ?? false;
}

function repeats(guard: Guard): boolean {
  return guard === "rate_limit" || isAccessGuard(guard);
}

function always(part: Part | undefined): Settings {
  return () => (part ? [part] : []);
}

function guardOf(type: string): Guard | undefined {
  return Object.entries(GUARDS).find(([known]) => known === type)?.[1];
}

export function overridesOf(level: Message, chain: FilterChain, olderCors: Message | undefined): Overrides {
  const overrides: Overrides = new Map();
  const configs = level.section("typed_per_filter_config");
  for (const name of configs.names) {
    let found = typed(configs.section(name), name);
    const filter = chain.filters.find((each) => each.name === name);
    if (chain.healthRoutes.has(name)) configs.refuse(name, "weir cannot change this filter by route");
    else if (filter === undefined)
      configs.note(name, "ignored, as in Envoy: http_filters has no filter of this name");
    let disabled = false;
    if (found.type === "FilterConfig") {
      const wrapper = found.config;
      disabled = wrapper.flag("disabled") ?? false;
      wrapper.flag("is_optional");
      if (wrapper.section("config").names.length === 0) {
        overrides.set(name, { disabled });
        continue;
      }
      found = typed(wrapper.section("config"), name);
    }
    const access = perRouteGuard(found.type);
    const special = PER_ROUTE.get(found.type);
    const guard = access ?? special?.guard ?? (found.type === "CorsPolicy" ? "cors" : guardOf(found.type));
    if (guard === undefined) found.refuse();
    else if (isAccessGuard(guard) && access === undefined)
      configs.refuse(name, `a route changes this filter with a ${ACCESS[guard].perRouteType}`);
    else if ((guard === "buffer" || guard === "compress") && special === undefined)
      configs.refuse(name, `a route changes this filter with a ${found.type}PerRoute`);
    else if (filter && filter.guard !== guard)
      configs.refuse(name, `a ${found.type} does not fit this filter`);
    if (guard === undefined) continue;
    const settings = access
      ? always(ACCESS[access].readPerRoute(found.config))
      : (special?.read(found.config) ?? chain.read(guard, found.config));
    // Envoy drops the config of a disabled filter, so a route that enables it again does not inherit that.
    overrides.set(name, disabled ? { disabled } : { disabled, settings });
  }
  if (olderCors !== undefined) {
    const name = chain.filters.find(({ guard }) => guard === "cors")?.name;
    const settings = chain.read("cors", olderCors);
    if (name === undefined)
      olderCors.note(undefined, "ignored, as in Envoy: http_filters has no CORS filter");
    else if (overrides.has(name))
      olderCors.note(undefined, "ignored, as in Envoy: typed_per_filter_config replaces it");
    else overrides.set(name, { disabled: false, settings });
  }
  return overrides;
}

/** A route's guards and their order. `levels` are innermost first; a request with no route has none. */
export function guards(chain: FilterChain, levels: Overrides[], forwarding?: Forwarding): Part {
  const active = new Map<Guard, Part[]>();
  for (const filter of chain.filters) {
    const overrides = levels.flatMap((level) => level.get(filter.name) ?? []);
    if (overrides[0]?.disabled ?? filter.disabled) continue;
    const all = overrides.flatMap(({ settings }) => settings ?? []);
    const every = (): Part[] => all.flatMap((settings) => settings(forwarding));
    const parts = isAccessGuard(filter.guard)
      ? [ACCESS[filter.guard].merge(filter.settings(forwarding)[0], every(), levels.length > 0) ?? []]
          .flat()
          .map((part) => filter.config.yields(part))
      : filter.guard === "cors"
        ? cors(every())
        : (all[0] ?? filter.settings)(forwarding);
    if (parts.length > 0) active.set(filter.guard, [...(active.get(filter.guard) ?? []), ...parts]);
  }
  // Compression has its own place, outside all guards.
  const compressors = active.get("compress");
  active.delete("compress");
  const order = [...active.keys()];
  const usual = Object.values(GUARDS).filter((guard) => active.has(guard));
  const settings = [...active].map(([guard, parts]) => [guard, repeats(guard) ? parts : parts[0]]);
  return {
    ...Object.fromEntries(settings),
    ...(compressors && { compress: mergeCompressors(compressors) }),
    ...(active.has("grpc_web") && { grpc_web: true }),
    ...unlessEmpty({ guard_order: `${order}` === `${usual}` ? undefined : order }),
  };
}
