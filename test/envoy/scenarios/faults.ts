import { forward, percent, typed } from "../judge/fields.ts";
import type { Scenario } from "../judge/scenario.ts";
import type { Fields } from "../judge/setup.ts";
import { ask } from "../judge/steps.ts";
import { enforced, limiting } from "./limits.ts";
import { retrying } from "./retries.ts";

const FAULT = "envoy.filters.http.fault";
const faultConfig = (fields: Fields) => typed("extensions.filters.http.fault.v3.HTTPFault", fields);
const injecting = (fields: Fields) => [{ name: FAULT, typed_config: faultConfig(fields) }];
const abort = (http_status: number, chance = 100) => ({
  abort: { http_status, percentage: percent(chance) },
});
const DELAY = { delay: { fixed_delay: "0.05s", percentage: percent(100) } };

export const faults: Scenario[] = [
  {
    name: "an abort",
    filters: injecting(abort(418)),
    got: [{ status: 418, body: "fault filter abort" }],
    saw: { app: [0] },
    flags: ["FI"],
  },
  { name: "an abort of none", filters: injecting(abort(503, 0)), got: [200] },
  { name: "a delay", filters: injecting(DELAY), got: [200], flags: ["DI"] },
  { name: "a delay and then an abort", filters: injecting({ ...DELAY, ...abort(503) }), flags: ["DI,FI"] },
  {
    name: "only for requests with a header",
    filters: injecting({ ...abort(503), headers: [{ name: "x-chaos", present_match: true }] }),
    send: [ask("GET /", { "x-chaos": "1" }), "GET /"],
    got: [503, 200],
  },
  {
    name: "a route's own fault, which is not retried",
    filters: injecting({}),
    routes: [
      forward("/bad", retrying("5xx"), { typed_per_filter_config: { [FAULT]: faultConfig(abort(500)) } }),
      forward("/"),
    ],
    send: ["GET /bad", "GET /"],
    got: [500, 200],
    saw: { app: [1] },
  },
  {
    name: "filters act in the order of the file",
    filters: [
      ...injecting({ ...abort(503), headers: [{ name: "x-chaos", present_match: true }] }),
      ...limiting(enforced(1)),
    ],
    send: [ask("GET /", { "x-chaos": "1" }), "GET /", "GET /"],
    got: [503, 200, 429],
  },
];
