/** The one schema: it gives the config's types, its validation and its JSON Schema. */

import { createHash } from "node:crypto";
import { z } from "zod";
import { formatAddress } from "./addresses.ts";
import { cacheStore } from "./cache.ts";
import { ENVOY_GUARDS } from "./envoy-guards.ts";
import { atMostOne } from "./match.ts";
import { limitStore } from "./rate-limit.ts";
import { type RouteConfig, route } from "./route.ts";
import { type ListenerConfig, serverKeys } from "./server.ts";
import { telemetryKeys } from "./telemetry.ts";
import { upstream } from "./upstream.ts";
import { choice, ENVOY_ONLY, list, name } from "./values.ts";

/** The `route` label of requests that matched none. */
export const NO_ROUTE = "(none)";

const file = z
  .strictObject({
    rules: choice(["weir", "envoy"])
      .prefault("weir")
      .meta(ENVOY_ONLY)
      .describe("Whose defaults, headers and own replies apply; see [Envoy files](envoy.md)."),
    ...serverKeys,
    upstreams: z.record(name, upstream).prefault({}).describe("Groups of hosts, by name."),
    routes: list(route, 1).describe("What to do with a request; the first match wins."),
    cache: cacheStore.prefault({}).describe("The memory that routes with `cache` share."),
    limit_store: limitStore.optional().describe("Where limits marked `shared` keep their buckets."),
    ...telemetryKeys,
  })
  .superRefine(atMostOne("listen", "listeners"))
  .superRefine(({ rules, routes }, context) => {
    // Nothing would run them, and the route would stand open.
    for (const [index, each] of rules === "envoy" ? [] : routes.entries()) {
      for (const key of [...ENVOY_GUARDS, "buffer" as const].filter((guard) => each[guard] !== undefined))
        context.addIssue({
          code: "custom",
          path: ["routes", index, key],
          message: 'needs "rules: envoy"; under weir\'s own rules, use "auth"',
        });
    }
  });

type File = z.output<typeof file>;

function namedListeners({ listen = { host: "127.0.0.1", port: 10000 }, listeners }: File): ListenerConfig[] {
  const given = listeners ?? serverKeys.listeners.unwrap().parse(formatAddress(listen));
  return given.map((listener) => ({ ...listener, name: listener.name ?? formatAddress(listener.address) }));
}

function namedRoutes({ routes }: File): RouteConfig[] {
  const taken = new Set(routes.map((config) => config.name));
  const uses = new Map<string, number>();
  const twins = new Map<string, number>();
  return routes.map((config) => {
    if (config.name !== undefined) return { ...config, name: config.name };
    const stem =
      config.upstream ??
      config.split?.[0]?.upstream ??
      config.refuse ??
      config.upstream_header ??
      (config.redirect ? "redirect" : "respond");
    let count = uses.get(stem) ?? 1;
    let candidate = stem;
    while (taken.has(candidate)) candidate = `${stem}-${++count}`;
    uses.set(stem, count);
    taken.add(candidate);
    // A digest, since a match may hold a secret.
    const digest = createHash("sha256").update(JSON.stringify(config.match)).digest("hex").slice(0, 16);
    const essence = `${stem} ${digest}`;
    const twin = twins.get(essence) ?? 0;
    twins.set(essence, twin + 1);
    return { ...config, name: candidate, identity: twin === 0 ? essence : `${essence} ${twin}` };
  });
}

/** What a route's state is kept under: the name that it was given, or else what it matches and where that goes. */
export function identityOf(route: RouteConfig): string {
  return route.identity ?? route.name;
}

export const configSchema = file.transform((parsed) => {
  const { listen: _, ...rest } = parsed;
  return { ...rest, listeners: namedListeners(parsed), routes: namedRoutes(parsed) };
});

/** A config as people write it. */
export type ConfigInput = z.input<typeof configSchema>;
/** A config with every default filled in. It is plain data: durations in milliseconds, sizes in bytes. */
export type Config = z.output<typeof configSchema>;
