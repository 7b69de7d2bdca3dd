/** The modules that routes name as middleware. They are only read here, never run. */
import { hash } from "node:crypto";
import { realpath } from "node:fs/promises";
import { resolve } from "node:path";
import { pathToFileURL } from "node:url";
import { ConfigError, type KeyPath, type Problem } from "./problems.ts";
import type { Config } from "./schema/index.ts";
import { readBytes } from "./source/read.ts";

/** `folder` is where relative paths start. */
export function namedModules({ routes }: Config, folder: string): { key: KeyPath; path: string }[] {
  return routes.flatMap(({ middleware = [] }, position) =>
    middleware.flatMap((entry, index) =>
      typeof entry === "string"
        ? { key: ["routes", position, "middleware", index], path: resolve(folder, entry) }
        : [],
    ),
  );
}

/**
 * The config with a URL for each module that names its content. An edited module is then a change like
 * any other, and Node loads it anew; one that is as it was keeps its state. Throws a `ConfigError`.
 */
export async function pinModules(config: Config, folder: string): Promise<Config> {
  const urls = new Map<string, string>();
  const problems: Problem[] = [];
  for (const { key, path } of namedModules(config, folder)) {
    if (urls.has(path)) continue;
    try {
      const digest = hash("sha256", await readBytes(path)).slice(0, 16);
      // Node remembers where a link led, and a ConfigMap is updated by moving one.
      urls.set(path, `${pathToFileURL(await realpath(path).catch(() => path))}?sha256=${digest}`);
    } catch (error) {
      if (!(error instanceof ConfigError)) throw error;
      problems.push({ key, message: `${path}: ${error.problems[0]?.message}` });
    }
  }
  if (problems.length > 0) throw new ConfigError(problems);
  if (urls.size === 0) return config;
  const routes = config.routes.map((route) => {
    const middleware = route.middleware?.map((entry) =>
      typeof entry === "string" ? (urls.get(resolve(folder, entry)) as string) : entry,
    );
    return middleware ? { ...route, middleware } : route;
  });
  return { ...config, routes };
}

/** The config with the modules of `pinned`, which is the same config at an earlier time. */
export function withModulesOf(pinned: Config | undefined, config: Config): Config {
  const routes = config.routes.map((route, position) =>
    route.middleware
      ? { ...route, middleware: pinned?.routes[position]?.middleware ?? route.middleware }
      : route,
  );
  return { ...config, routes };
}
