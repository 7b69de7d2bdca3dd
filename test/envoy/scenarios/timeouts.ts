import { INTERNAL } from "../judge/fields.ts";
import type { Scenario } from "../judge/scenario.ts";
import { ask, askRaw, times } from "../judge/steps.ts";
import { retrying } from "./retries.ts";

export const timeouts: Scenario[] = [
  {
    name: "the route's timeout",
    route: { timeout: "1s" },
    answers: ["hang"],
    got: [{ status: 504, body: "upstream request timeout" }],
    saw: { app: [[{ headers: { "x-envoy-expected-rq-timeout-ms": "1000" } }]] },
    flags: ["UT"],
    stats: { "app.upstream_rq_timeout": 1, "app.upstream_rq_504": 1 },
  },
  {
    name: "the route's timeout runs to the end of the reply",
    route: { timeout: "1s" },
    answers: ["stall"],
    got: [{ status: 200, cut: true }],
    flags: ["UT"],
  },
  {
    name: "the route's timeout is not retried",
    route: { ...retrying("5xx"), timeout: "1s" },
    answers: ["hang", 200],
    got: [504],
    saw: { app: [1] },
  },
  {
    name: "a per-try timeout is retried",
    route: retrying("5xx", { per_try_timeout: "2s" }),
    answers: ["hang", 200],
    got: [200],
    saw: { app: [times(2, { headers: { "x-envoy-expected-rq-timeout-ms": "2000" } })] },
    stats: { "app.upstream_rq_per_try_timeout": 1 },
  },
  {
    name: "a per-try timeout that the policy does not cover",
    route: retrying("connect-failure", { per_try_timeout: "1s" }),
    answers: ["hang", 200],
    got: [{ status: 504, body: "upstream request timeout" }],
    flags: ["UT"],
  },
  {
    name: "a per-try timeout no shorter than the route's is dropped",
    route: { ...retrying("5xx", { per_try_timeout: "1s" }), timeout: "1s" },
    answers: ["hang", 200],
    got: [504],
    stats: { "app.upstream_rq_per_try_timeout": 0, "app.upstream_rq_timeout": 1 },
  },
  {
    name: "an idle stream",
    manager: { stream_idle_timeout: "1s" },
    answers: ["hang"],
    got: [{ status: 504, body: "stream timeout" }],
    flags: ["SI"],
  },
  {
    name: "a route's idle_timeout cuts a reply that stalls",
    route: { idle_timeout: "1s" },
    answers: ["stall"],
    got: [{ status: 200, cut: true }],
    flags: ["SI"],
  },
  {
    name: "an upload that stalls",
    manager: { stream_idle_timeout: "1s" },
    send: [askRaw("POST / HTTP/1.1\r\nhost: app.test\r\ncontent-length: 9\r\n\r\nhalf")],
    got: [{ status: 408, body: "stream timeout" }],
  },
  {
    name: "an internal client may set the timeout",
    manager: INTERNAL,
    answers: ["hang"],
    send: [ask("GET /", { "x-envoy-upstream-rq-timeout-ms": "1000" })],
    got: [504],
    saw: { app: [[{ headers: { "x-envoy-expected-rq-timeout-ms": "1000" } }]] },
  },
  {
    name: "an outside client may not set the timeout",
    send: [ask("GET /", { "x-envoy-upstream-rq-timeout-ms": "1", "x-envoy-expected-rq-timeout-ms": "1" })],
    got: [200],
    saw: { app: [[{ headers: { "x-envoy-expected-rq-timeout-ms": "15000" } }]] },
  },
  {
    name: "per-try timeouts until retries are spent",
    route: retrying("5xx", { per_try_timeout: "1s" }),
    answers: ["hang"],
    got: [504],
    flags: ["URX,UT"],
    saw: { app: [2] },
  },
  {
    name: "a hedge leaves the slow attempt running",
    route: {
      ...retrying("5xx", { per_try_timeout: "1s" }),
      hedge_policy: { hedge_on_per_try_timeout: true },
    },
    answers: ["hang", 201],
    got: [201],
    saw: { app: [2] },
  },
  {
    name: "an internal client may take a 204 for a timeout",
    manager: INTERNAL,
    route: { timeout: "1s" },
    answers: ["hang"],
    send: [ask("GET /", { "x-envoy-upstream-rq-timeout-alt-response": "1" })],
    got: [204],
  },
];
