import { balancer, HTTP2, NO_PANIC } from "../judge/fields.ts";
import type { Scenario } from "../judge/scenario.ts";
import type { Fields } from "../judge/setup.ts";
import { askHttp2, hostsSee, release, start, statIs, times } from "../judge/steps.ts";
import { obeyingRetryAfter, retrying } from "./retries.ts";

export const EJECTED = "app.outlier_detection.ejections_active";

/** No ejection runs out while a scenario plays, and none is hidden by panic. */
export const ejecting = (fields: Fields, panic: Fields = NO_PANIC) => ({
  outlier_detection: { base_ejection_time: "300s", max_ejection_percent: 100, ...fields },
  ...panic,
});

export const requests = (count: number) => times(count, "GET /");
export const NO_HOST = { status: 503, body: "no healthy upstream" };

const GRPC = { "content-type": "application/grpc" };
const CALL = askHttp2(
  "POST /pkg.Service/Call",
  { ...GRPC, te: "trailers", "grpc-timeout": "60S" },
  { body: "call" },
);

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
    name: "a gRPC status in the head counts as its HTTP status",
    cluster: { ...ejecting({ consecutive_5xx: 2 }), ...HTTP2 },
    upstreams: {
      app: [
        {
          kind: "http2",
          answers: ["14", "8", "12", "4"].map((code) => ({ headers: { ...GRPC, "grpc-status": code } })),
        },
      ],
    },
    send: times(5, CALL),
    saw: { app: [4] },
    stats: { [EJECTED]: 1 },
  },
  {
    name: "a gRPC status in trailers ejects nobody",
    cluster: { ...ejecting({ consecutive_5xx: 2 }), ...HTTP2 },
    upstreams: { app: [{ kind: "http2", answers: [{ headers: GRPC, trailers: { "grpc-status": "14" } }] }] },
    send: times(4, CALL),
    saw: { app: [4] },
    stats: { [EJECTED]: 0 },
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
