import { forward, header, percent, say } from "../judge/fields.ts";
import type { Scenario } from "../judge/scenario.ts";
import type { Fields } from "../judge/setup.ts";
import { ask, hostsSee, release, times } from "../judge/steps.ts";
import { enforced, limiting } from "./limits.ts";
import { retrying } from "./retries.ts";

const mirrored = (policy: Fields = {}) => ({ request_mirror_policies: [{ cluster: "$shadow", ...policy }] });
const SHADOW = { upstreams: { shadow: [[200]] } };

export const mirroring: Scenario[] = [
  {
    name: "a copy has the body, and -shadow before the host's port",
    ...SHADOW,
    route: mirrored(),
    send: [ask("POST /a?b", { host: "app.test:81" }, { body: "order" })],
    saw: {
      shadow: [
        [
          {
            path: "/a?b",
            body: "order",
            headers: { host: "app.test-shadow:81", "x-envoy-internal": "true" },
          },
        ],
      ],
    },
  },
  {
    name: "disable_shadow_host_suffix_append",
    ...SHADOW,
    route: mirrored({ disable_shadow_host_suffix_append: true }),
    saw: { shadow: [[{ headers: { host: "app.test" } }]] },
  },
  {
    name: "a copy is taken after rewrites and header edits",
    ...SHADOW,
    routes: [
      forward(
        "/",
        { ...mirrored(), prefix_rewrite: "/v2/" },
        { request_headers_to_add: [header("x-added", "1")] },
      ),
    ],
    saw: { shadow: [[{ path: "/v2/", headers: { "x-added": "1" } }]] },
  },
  {
    name: "a share of none copies nothing",
    ...SHADOW,
    route: mirrored({ runtime_fraction: { default_value: percent(0) } }),
    send: times(3, "GET /"),
    saw: { app: [3], shadow: [0] },
  },
  {
    name: "the client does not wait for the mirror",
    upstreams: { shadow: [["hold"]] },
    route: mirrored(),
    send: ["GET /", hostsSee(2), release],
    got: [200],
  },
  {
    name: "a mirror's failure stays with the mirror",
    upstreams: { shadow: [[500]], dead: [{ kind: "refusing" }] },
    route: { request_mirror_policies: [{ cluster: "$shadow" }, { cluster: "$dead" }] },
    got: [200],
    stats: { "shadow.upstream_rq_500": 1, "dead.upstream_cx_connect_fail": 1 },
  },
  {
    name: "one copy, however often the request is retried",
    upstreams: { app: [[503, 200]], shadow: [[503]] },
    route: { ...mirrored(), ...retrying("5xx") },
    saw: { app: [2], shadow: [1] },
  },
  {
    name: "a route's mirrors replace the virtual host's",
    upstreams: { shadow: [[200]], own: [[200]] },
    vhost: mirrored(),
    routes: [forward("/own", mirrored({ cluster: "$own" })), say("/direct", "hi"), forward("/")],
    send: ["GET /own", "GET /direct", "GET /"],
    saw: { own: [[{ path: "/own" }]], shadow: [[{ path: "/" }]] },
  },
  {
    name: "no copy goes when the primary has no host",
    upstreams: { app: [], shadow: [[200]] },
    route: mirrored(),
    got: [503],
    saw: { shadow: [0] },
  },
  {
    name: "no copy goes of a request that was limited",
    ...SHADOW,
    filters: limiting(enforced(1)),
    route: mirrored(),
    send: times(2, "GET /"),
    saw: { shadow: [1] },
  },
];
