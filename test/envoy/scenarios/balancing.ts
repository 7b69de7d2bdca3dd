import { balancer, NO_PANIC } from "../judge/fields.ts";
import type { Scenario } from "../judge/scenario.ts";
import type { Fields } from "../judge/setup.ts";
import { hostsSee, release, setHealth, start, statIs } from "../judge/steps.ts";
import { EJECTED, ejecting, NO_HOST, requests } from "./ejection.ts";

const checking = (check: Fields = {}, http: Fields = {}) => ({
  health_checks: [
    {
      timeout: "20s",
      interval: "0.1s",
      no_traffic_interval: "0.1s",
      healthy_threshold: 1,
      unhealthy_threshold: 1,
      ...("tcp_health_check" in check ? {} : { http_health_check: { path: "/health", ...http } }),
      ...check,
    },
  ],
  ...NO_PANIC,
});
const healthy = (count: number) => statIs("app.membership_healthy", count);
const breaker = (limits: Fields) => ({ circuit_breakers: { thresholds: [limits] } });

export const balancing: Scenario[] = [
  {
    name: "round robin shares evenly",
    upstreams: { app: [[200], [200], [200]] },
    send: requests(6),
    saw: { app: [2, 2, 2] },
  },
  {
    name: "round robin follows weights",
    upstreams: { app: [{ weight: 3 }, { weight: 1 }] },
    send: requests(8),
    saw: { app: [6, 2] },
  },
  {
    name: "a lower priority waits until the higher one is out",
    cluster: ejecting({ consecutive_5xx: 1 }),
    upstreams: { app: [[200, 200, 500], { priority: 1, answers: [201] }] },
    send: requests(5),
    got: [200, 200, 500, 201, 201],
  },
  {
    name: "a LOGICAL_DNS cluster",
    cluster: { type: "LOGICAL_DNS", dns_lookup_family: "V4_ONLY" },
    upstreams: { app: [{ name: "localhost" }] },
    got: [200],
  },
  {
    name: "max_requests refuses at once",
    cluster: breaker({ max_requests: 1 }),
    answers: ["hold"],
    send: [start("GET /"), hostsSee(1), "GET /", release],
    got: [200, { status: 503, headers: { "x-envoy-overloaded": "true" } }],
    flags: ["UO", "-"],
  },
  {
    name: "max_connections queues, and max_pending_requests bounds the queue",
    cluster: breaker({ max_connections: 1, max_pending_requests: 1 }),
    answers: ["hold", 201],
    send: [
      start("GET /"),
      hostsSee(1),
      start("GET /"),
      statIs("app.upstream_rq_pending_active", 1),
      "GET /",
      release,
    ],
    got: [200, 201, 503],
    stats: { "app.upstream_rq_pending_overflow": 1 },
  },
  {
    name: "a health check is a GET that names the cluster",
    cluster: checking(),
    send: [healthy(1), "GET /"],
    checks: [{ method: "GET", path: "/health", headers: { host: "app" } }],
  },
  {
    name: "a host that fails its check gets no traffic",
    cluster: checking(),
    upstreams: { app: [{ health: 503 }, {}] },
    send: [healthy(1), ...requests(4)],
    saw: { app: [0, 4] },
  },
  {
    name: "a host leaves and returns with its check",
    cluster: checking(),
    send: [healthy(1), setHealth(0, 500), healthy(0), "GET /", setHealth(0, 200), healthy(1), "GET /"],
    got: [NO_HOST, 200],
  },
  {
    name: "an unexpected status fails a host at once, whatever the threshold",
    cluster: checking({ unhealthy_threshold: 1000 }),
    send: [healthy(1), setHealth(0, 204), healthy(0), "GET /"],
    got: [NO_HOST],
  },
  {
    name: "expected_statuses leaves out its end",
    cluster: checking({}, { host: "probe.test", expected_statuses: [{ start: 200, end: 300 }] }),
    upstreams: { app: [{ health: 299 }, { health: 300 }] },
    send: [healthy(1), ...requests(2)],
    saw: { app: [2, 0] },
  },
  {
    name: "a TCP check",
    cluster: checking({ tcp_health_check: {} }),
    upstreams: { app: [{ kind: "refusing" }, {}] },
    send: [healthy(1), ...requests(2)],
    got: [200, 200],
  },
  {
    name: "with every check failing, panic sends traffic anyway",
    cluster: { ...checking(), ...balancer({}) },
    upstreams: { app: [{ health: 503 }] },
    got: [200],
    stats: { "app.lb_healthy_panic": 1 },
  },
  {
    name: "a passing check ends an ejection",
    cluster: { ...checking(), ...ejecting({ consecutive_5xx: 1 }) },
    answers: [500, 200],
    send: [
      healthy(1),
      "GET /",
      statIs("app.outlier_detection.ejections_enforced_total", 1),
      statIs(EJECTED, 0),
      healthy(1),
      "GET /",
    ],
    got: [500, 200],
  },
];
