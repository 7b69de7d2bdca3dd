/** The demo's gateway: an ordinary config, with times short enough to watch. */
import type { ConfigInput } from "../config/schema/index.ts";
import { STABLE_PATH } from "./backends.ts";

export const LIMIT_PER_SECOND = 20;

export interface DemoAddresses {
  listen: string;
  admin: string;
  hosts: readonly string[];
  staging: string;
}

export function demoConfig({ listen, admin, hosts, staging }: DemoAddresses): ConfigInput {
  return {
    listen,
    admin,
    upstreams: {
      data: {
        hosts,
        outlier: { consecutive_5xx: 3, base_ejection_time: "5s", max_ejection_time: "10s" },
      },
      staging: { hosts: [staging] },
    },
    routes: [
      {
        name: "stable",
        match: { prefix: STABLE_PATH },
        upstream: "data",
        retry: { retries: 2 },
        rate_limit: { requests: LIMIT_PER_SECOND, per: "1s", by: "ip" },
        mirror: { upstream: "staging", percent: 50 },
      },
      { name: "unstable", upstream: "data", retry: { retries: 2 } },
    ],
    // The narration stands in for the log.
    access_log: false,
    log_level: "error",
  };
}
