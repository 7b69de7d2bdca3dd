import { balancer, NO_PANIC } from "../judge/fields.ts";
import type { Fields, Scenario } from "../judge/scenario.ts";
import { hostsSee, release, setHealth, start, statIs, times } from "../judge/steps.ts";
import { obeyingRetryAfter, retrying } from "./retries.ts";

const EJECTED = "app.outlier_detection.ejections_active";

/** No ejection runs out while a scenario plays, and none is hidden by panic. */
export const ejecting = (fields: Fields, panic: Fields = NO_PANIC) => ({
  outlier_detection: { base_ejection_time: "300s", max_ejection_percent: 100, ...fields },
  ...panic,
});

const requests = (count: number) => times(count, "GET /");
export const NO_HOST = { status: 503, body: "no healthy upstream" };

export const ejection: Scenario[] = [
  {
    name: "nothing is ejected without outlier_detection",
    answers: [500],
    send: requests(7),
    saw: { app: [7] },
  },
  {
    name: "five 5xx in a row eject by default",
    cluster: ejecting({}),
    answers: [500],
    send: requests(6),
    got: [...times(5, 500), NO_HOST],
    stats: {
      [EJECTED]: 1,
      "app.outlier_detection.ejections_enforced_consecutive_5xx": 1,
      "app.membership_healthy": 0,
    },
  },
  {
    name: "any other status breaks the run, 429 too",
    cluster: ejecting({ consecutive_5xx: 2 }),
    answers: [500, 200, 500, 429, 500, 500],
    send: requests(7),
    got: [500, 200, 500, 429, 500, 500, NO_HOST],
  },
  {
    name: "the other host takes over",
    cluster: ejecting({ consecutive_5xx: 2, max_ejection_percent: 50 }),
    upstreams: { app: [[500], [200]] },
    send: requests(8),
    anyOrder: true,
    saw: { app: [2, 6] },
  },
  {
    name: "the default cap of 10% keeps a small cluster whole",
    cluster: { outlier_detection: { consecutive_5xx: 2 } },
    upstreams: { app: [[500], [200]] },
    send: requests(8),
    anyOrder: true,
    saw: { app: [4, 4] },
    stats: { [EJECTED]: 0, "app.outlier_detection.ejections_overflow": 2 },
  },
  {
    name: "always_eject_one_host lifts the cap for one",
    cluster: ejecting({ consecutive_5xx: 1, max_ejection_percent: 10, always_eject_one_host: true }),
    upstreams: { app: [[500], [200]] },
    send: requests(4),
    anyOrder: true,
    saw: { app: [1, 3] },
  },
  {
    name: "enforcing_consecutive_5xx: 0 only watches",
    cluster: ejecting({ consecutive_5xx: 1, enforcing_consecutive_5xx: 0 }),
    answers: [500],
    send: requests(3),
    saw: { app: [3] },
  },
  {
    name: "gateway failures are not enforced by default",
    cluster: ejecting({ consecutive_gateway_failure: 1 }),
    answers: [503],
    send: requests(3),
    saw: { app: [3] },
  },
  {
    name: "a 500 breaks a run of gateway failures",
    cluster: ejecting({
      consecutive_5xx: 99,
      consecutive_gateway_failure: 2,
      enforcing_consecutive_gateway_failure: 100,
    }),
    answers: [502, 500, 503, 504],
    send: requests(5),
    got: [502, 500, 503, 504, NO_HOST],
    stats: { "app.outlier_detection.ejections_enforced_consecutive_gateway_failure": 1 },
  },
  {
    name: "refused connections count as 5xx",
    cluster: ejecting({ consecutive_5xx: 2 }),
    upstreams: { app: [{ kind: "refusing" }] },
    send: requests(3),
    flags: ["UF", "UF", "UH"],
  },
  {
    name: "a timeout counts as 5xx",
    cluster: ejecting({ consecutive_5xx: 1 }),
    route: { timeout: "1s" },
    answers: ["hang"],
    send: requests(2),
    got: [504, NO_HOST],
  },
  {
    name: "split off, local failures have a count of their own",
    cluster: ejecting({
      split_external_local_origin_errors: true,
      consecutive_5xx: 1,
      consecutive_local_origin_failure: 3,
    }),
    upstreams: { app: [{ kind: "refusing" }] },
    send: requests(4),
    flags: ["UF", "UF", "UF", "UH"],
  },
  {
    name: "a retry finds that the last host has gone out",
    cluster: ejecting({ consecutive_5xx: 1 }),
    route: retrying("5xx", obeyingRetryAfter()),
    answers: [{ status: 500, headers: { "retry-after": "1" } }],
    got: [NO_HOST],
    saw: { app: [1] },
  },
  {
    name: "a running request survives its host's ejection",
    cluster: ejecting({ consecutive_5xx: 1 }),
    answers: ["hold", 500],
    send: [start("GET /"), hostsSee(1), "GET /", "GET /", release],
    got: [200, 500, NO_HOST],
  },
  {
    name: "in panic, an ejected host still gets traffic",
    cluster: ejecting({ consecutive_5xx: 1 }, balancer({ healthy_panic_threshold: { value: 50 } })),
    answers: [500, 200],
    send: requests(3),
    got: [500, 200, 200],
    stats: { [EJECTED]: 1, "app.lb_healthy_panic": 2 },
  },
  {
    name: "fail_traffic_on_panic",
    cluster: ejecting(
      { consecutive_5xx: 1 },
      balancer({ zone_aware_lb_config: { fail_traffic_on_panic: true } }),
    ),
    answers: [500, 200],
    send: requests(2),
    got: [500, NO_HOST],
  },
  {
    name: "a body that breaks off counts as a failure",
    cluster: ejecting({ consecutive_5xx: 1 }),
    answers: ["cut"],
    send: requests(2),
    got: [200, NO_HOST],
  },
  {
    name: "an idle stream is not held against the host",
    cluster: ejecting({ consecutive_5xx: 1 }),
    manager: { stream_idle_timeout: "2s" },
    answers: ["hang", 200],
    send: requests(2),
    got: [504, 200],
  },
  {
    name: "split off, failures on working connections never add up",
    cluster: ejecting({ split_external_local_origin_errors: true, consecutive_local_origin_failure: 2 }),
    answers: ["close"],
    send: requests(3),
    saw: { app: [3] },
  },
  {
    name: "failure_percentage ejects at the end of an interval",
    cluster: ejecting({
      interval: "0.2s",
      enforcing_failure_percentage: 100,
      failure_percentage_minimum_hosts: 1,
      failure_percentage_request_volume: 1,
    }),
    answers: [500],
    send: ["GET /", statIs(EJECTED, 1), "GET /"],
    got: [500, NO_HOST],
  },
];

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
