import type { MiddlewareHandler } from "hono";
import { ConfigError } from "../../config/problems.ts";
import type { Config } from "../../config/schema/index.ts";
import type { RouteConfig } from "../../config/schema/route.ts";
import type { Policy } from "../../core/call.ts";
import type { MiddlewareOptions } from "./middleware.ts";

/** The middleware of the config in force. */
export class MiddlewareModules {
  readonly #options: MiddlewareOptions;
  #compose: (route: RouteConfig) => Policy = () => {
    throw new Error("a route's middleware was not loaded");
  };

  constructor(options: MiddlewareOptions) {
    this.#options = options;
  }

  /** The one place where users' modules are run. Throws a `ConfigError` if one does not load. */
  async prepare({ routes }: Config): Promise<() => void> {
    if (!routes.some(hasMiddleware)) return () => {};
    const { loadModule, middleware } = await import("./middleware.ts");
    const loaded = new Map<string, MiddlewareHandler[]>();
    for (const [position, route] of routes.entries()) {
      for (const [index, entry] of (route.middleware ?? []).entries()) {
        if (typeof entry !== "string" || loaded.has(entry)) continue;
        const handlers = await loadModule(entry, this.#options.clock).catch(({ message }: Error) => {
          throw new ConfigError([{ key: ["routes", position, "middleware", index], message }]);
        });
        loaded.set(entry, handlers);
      }
    }
    const handlersOf = ({ middleware = [] }: RouteConfig): MiddlewareHandler[] =>
      middleware.flatMap((entry) =>
        typeof entry === "string" ? (loaded.get(entry) as MiddlewareHandler[]) : entry,
      );
    return () => {
      this.#compose = (route) => middleware(handlersOf(route), route, this.#options);
    };
  }

  policy(route: RouteConfig): Policy | undefined {
    return hasMiddleware(route) ? this.#compose(route) : undefined;
  }
}

function hasMiddleware({ middleware }: RouteConfig): boolean {
  return middleware !== undefined && middleware.length > 0;
}
