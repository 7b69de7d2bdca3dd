import type { Resource } from "../policies/cache/lookup.ts";
import { canonicalTarget } from "../routing/paths.ts";
import { type AdminApp, adminApp, refuse } from "./app.ts";
import type { Control } from "./control.ts";

const FILTERS = new Map<string, (resource: Resource, value: string) => boolean>([
  ["route", ({ scope }, name) => scope.route === name],
  [
    "host",
    ({ url }, host) =>
      [host, host.replace(/:(80|443)$/, "")].some((form) => url.startsWith(`${form.toLowerCase()}/`)),
  ],
  ["path", ({ url }, path) => targetOf(url) === path || targetOf(url).startsWith(`${path}?`)],
  ["prefix", ({ url }, prefix) => targetOf(url).startsWith(prefix)],
]);

/** `GET /api/cache` says how full it is. `DELETE` purges what matches every filter given. */
export function cacheApi(gateway: Control): AdminApp {
  return adminApp()
    .get("/api/cache", (c) =>
      c.json({ ...gateway.services.caches.usage, max_bytes: gateway.config.cache.max_size }),
    )
    .delete("/api/cache", (c) => {
      // A filter that was misspelt, and so ignored, would purge everything.
      const tests = [...new URL(c.req.url).searchParams].map(([name, value]) => {
        const filter =
          FILTERS.get(name) ?? refuse(400, `"${name}" is not one of ${[...FILTERS.keys()].join(", ")}`);
        if (value === "") refuse(400, `"${name}" is empty`);
        if ((name === "path" || name === "prefix") && !value.startsWith("/"))
          refuse(400, `"${name}" starts with "/"`);
        if (name === "route" && !gateway.config.routes.some((route) => route.name === value && route.cache)) {
          refuse(404, `no route with a cache is named "${value}"`);
        }
        const escaped = value.replace(/[^\x21-\x7e]+/g, encodeURIComponent);
        const wanted = name === "route" ? value : canonicalTarget(escaped);
        return (resource: Resource) => filter(resource, wanted);
      });
      return c.json({
        purged: gateway.services.caches.purge((resource) => tests.every((test) => test(resource))),
      });
    });
}

function targetOf(url: string): string {
  return url.slice(url.indexOf("/"));
}
