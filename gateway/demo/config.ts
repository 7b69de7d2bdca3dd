/** The demo's gateway: an ordinary config, with times short enough to watch. deploy/weir/weir.yaml is its twin. */
import type { ConfigInput } from "../config/schema/index.ts";
import type { Backends } from "./backends.ts";
import { PATHS } from "./pages.ts";
import { HEALTH_PATH, type Server } from "./server.ts";

export const LIMIT_PER_SECOND = 20;
/** No host serves it. */
export const WRONG_PREFIX = "/v2/rivers";

/** So that the console calls it what the narration does. */
const named = ({ address, name }: Server): { address: string; hostname: string } => ({
  address,
  hostname: name,
});

/** `mistaken` gives the config of the bad reload. */
export function demoConfig({ hosts, staging, weather, accounts }: Backends, mistaken = false): ConfigInput {
  return {
    upstreams: {
      data: {
        hosts: hosts.map(named),
        outlier: {
          consecutive_5xx: 3,
          base_ejection_time: "5s",
          max_ejection_time: "10s",
          failure_on: [503],
        },
        health_check: { path: HEALTH_PATH },
      },
      staging: { hosts: [named(staging)] },
      weather: {
        hosts: [named(weather)],
        outlier: { consecutive_5xx: 3, base_ejection_time: "8s", max_ejection_percent: 100 },
      },
      accounts: {
        hosts: [named(accounts)],
        credentials: {
          oauth2: {
            token_url: `http://${accounts.address}${PATHS.token}`,
            client_id: "weir",
            client_secret: "not-a-secret",
          },
        },
      },
    },
    routes: [
      {
        name: "stable",
        match: { prefix: PATHS.stable },
        upstream: "data",
        retry: { retries: 2 },
        rate_limit: { requests: LIMIT_PER_SECOND, per: "1s", by: "ip" },
        mirror: { upstream: "staging", compare: { ignore: ["timestamp"] } },
      },
      {
        name: "rivers",
        match: { prefix: PATHS.rivers },
        upstream: "data",
        retry: true,
        ...(mistaken && { rewrite: { prefix: WRONG_PREFIX } }),
      },
      {
        name: "forecast",
        match: { prefix: PATHS.forecast },
        upstream: "weather",
        cache: { ttl: "2s", stale_if_error: "1h" },
        fallback: [{ respond: { json: { forecast: "unknown" } } }],
      },
      { name: "account", match: { prefix: PATHS.account }, upstream: "accounts" },
      {
        name: "search",
        match: { prefix: PATHS.search },
        upstream: "data",
        retry: true,
        hedge_after: "100ms",
      },
      { name: "export", match: { prefix: PATHS.export }, upstream: "data" },
      { name: "unstable", upstream: "data", retry: { retries: 2 } },
    ],
  };
}
