import { HTTP2, NO_PANIC } from "../judge/fields.ts";
import type { Scenario } from "../judge/scenario.ts";
import { setHealth, statIs, times } from "../judge/steps.ts";

const checking = (grpc_health_check: object, unhealthy_threshold = 1) => ({
  ...HTTP2,
  ...NO_PANIC,
  health_checks: [
    {
      grpc_health_check,
      timeout: "20s",
      interval: "0.1s",
      no_traffic_interval: "0.1s",
      unhealthy_threshold,
      healthy_threshold: 1,
    },
  ],
});

export const grpcHealth: Scenario[] = [
  {
    name: "only a host that is SERVING gets requests",
    cluster: checking({}),
    upstreams: { app: [{ kind: "http2" }, { kind: "http2", health: 503 }] },
    send: [statIs("app.membership_healthy", 1), ...times(2, "GET /")],
    saw: { app: [2, 0] },
  },
  {
    name: "a check names its service, and NOT_SERVING takes a host out at once",
    cluster: checking(
      {
        service_name: "shop",
        authority: "a.test",
        initial_metadata: [{ header: { key: "x-a", value: "1" } }],
      },
      1_000_000,
    ),
    upstreams: { app: [{ kind: "http2" }] },
    send: [statIs("app.membership_healthy", 1), setHealth(0, 503), statIs("app.membership_healthy", 0)],
    checks: [{ body: "\0\0\0\0\x06\n\x04shop", headers: { ":authority": "a.test", "x-a": "1" } }],
  },
];
