/** The config of `weir run --to URL`, which has no file. */
import { parseConfig } from "./parse.ts";
import { ConfigError, type Problem } from "./problems.ts";
import type { Config } from "./schema/index.ts";

export interface SidecarOptions {
  to: string[];
  mirror?: string;
  compare?: boolean;
  listen?: string;
  admin?: string;
}

const OUTLIER = {
  // With the usual cap a lone host could never be ejected, and so would never fail fast.
  max_ejection_percent: 100,
  per_endpoint: true,
  // An app that restarts is back in seconds, and no other host serves meanwhile.
  base_ejection_time: "2s",
  max_ejection_time: "2s",
};

/** As a file would hold it. */
export function sidecarDocument(options: SidecarOptions): Record<string, unknown> {
  const { to, mirror, compare, listen, admin } = options;
  return {
    listen,
    admin,
    upstreams: {
      backend: { hosts: to, outlier: OUTLIER },
      ...(mirror !== undefined && { mirror: { hosts: mirror } }),
    },
    routes: [
      {
        upstream: "backend",
        retry: true,
        ...(mirror !== undefined && { mirror: { upstream: "mirror", compare } }),
      },
    ],
  };
}

export function sidecarConfig(options: SidecarOptions): Config {
  if (options.compare && options.mirror === undefined)
    throw new ConfigError([
      { key: ["--compare"], message: "needs --mirror URL, to have replies to compare" },
    ]);
  try {
    return parseConfig(sidecarDocument(options));
  } catch (error) {
    throw error instanceof ConfigError ? new ConfigError(error.problems.map(blameFlag)) : error;
  }
}

/** Restates a problem in terms of the flag that the user typed. */
export function blameFlag(problem: Problem): Problem {
  const [section, upstream] = problem.key;
  if (section === "upstreams") return { ...problem, key: [upstream === "mirror" ? "--mirror" : "--to"] };
  return { ...problem, key: [section === "admin" ? "--admin" : "--listen"] };
}
