import { expect } from "vitest";
import { forward, header, INTERNAL, say } from "../judge/fields.ts";
import type { Scenario } from "../judge/scenario.ts";
import type { Fields } from "../judge/setup.ts";
import { ask, askRaw } from "../judge/steps.ts";

const forwarded = (...all: Fields[]) => ({ app: [all.map((headers) => ({ headers }))] });
const adding = (value: string, action?: string) => ({
  request_headers_to_add: [header("x-level", value, action)],
});
const OVERWRITE = "OVERWRITE_IF_EXISTS_OR_ADD";
const EDGE = { use_remote_address: true };

const ASKING =
  "accept accept-encoding authorization cache-control content-type origin referer user-agent via x-forwarded-for x-forwarded-host x-forwarded-port x-forwarded-proto x-request-id accept-language".split(
    " ",
  );
const ANSWERING =
  "access-control-allow-headers access-control-allow-methods access-control-allow-origin access-control-expose-headers cache-control content-type etag location vary via link".split(
    " ",
  );
const each = (names: string[], value: string) => Object.fromEntries(names.map((name) => [name, value]));

export const headers: Scenario[] = [
  {
    name: "credentials for a proxy, and its challenge, pass through",
    answers: [{ status: 407, headers: { "proxy-authenticate": "Basic" } }],
    send: [ask("GET /", { "proxy-authorization": "Basic eA==" })],
    got: [{ headers: { "proxy-authenticate": "Basic" } }],
    saw: { app: [[{ headers: { "proxy-authorization": "Basic eA==" } }]] },
  },
  {
    name: "a plain request gains Envoy's headers and no others",
    got: [
      {
        status: 200,
        headers: { server: "envoy", "x-envoy-upstream-service-time": "<ms>", "x-request-id": undefined },
      },
    ],
    saw: forwarded({
      host: "app.test",
      "x-forwarded-proto": "http",
      "x-forwarded-for": undefined,
      "x-request-id": "<uuid>",
      "x-envoy-expected-rq-timeout-ms": "15000",
    }),
    stats: { "app.upstream_rq_200": 1, "app.upstream_rq_total": 1, "http.downstream_rq_2xx": 1 },
  },
  {
    name: "bodies pass both ways, with a length or in chunks",
    answers: [201, { headers: { "transfer-encoding": "chunked" }, body: "in chunks" }],
    send: [
      ask("PUT /", {}, { body: "whole" }),
      ask("POST /", { "transfer-encoding": "chunked" }, { body: "parts" }),
    ],
    got: [201, { body: "in chunks" }],
    saw: { app: [[{ body: "whole", headers: { "content-length": "5" } }, { body: "parts" }]] },
  },
  {
    name: "HEAD, 204 and 304 have no body",
    answers: [200, 204, 304],
    send: ["HEAD /", "DELETE /", "GET /"],
    got: [{ body: "", headers: { "content-length": "10" } }, 204, 304],
  },
  {
    name: "repeated headers and cookies stay apart",
    answers: [{ headers: { "set-cookie": ["a=1", "b=2"], "x-tag": ["a", "b"] } }],
    send: [ask("GET /", { "x-tag": ["1", "2"] })],
    got: [{ headers: { "set-cookie": ["a=1", "b=2"], "x-tag": ["a", "b"] } }],
    saw: forwarded({ "x-tag": ["1", "2"] }),
  },
  {
    name: "hop-by-hop headers stop at the proxy",
    send: [ask("GET /", { connection: "x-hop", "x-hop": "1", "proxy-connection": "keep-alive", te: "gzip" })],
    saw: forwarded({ "x-hop": undefined, "proxy-connection": undefined, te: undefined }),
  },
  {
    name: "Expect: 100-continue is answered by the proxy",
    send: [
      askRaw("POST / HTTP/1.1\r\nhost: app.test\r\nexpect: 100-continue\r\ncontent-length: 2\r\n\r\nhi"),
    ],
    saw: { app: [[{ body: "hi", headers: { expect: undefined } }]] },
  },
  {
    name: "without use_remote_address the client's forwarding headers pass",
    send: [
      ask("GET /", {
        "x-forwarded-for": "203.0.113.7",
        "x-forwarded-proto": "https",
        "x-request-id": "mine",
      }),
    ],
    saw: forwarded({
      "x-forwarded-for": "203.0.113.7",
      "x-forwarded-proto": "https",
      "x-request-id": "mine",
    }),
  },
  {
    name: "use_remote_address overrules an outside client",
    manager: EDGE,
    send: [
      ask("GET /", { "x-forwarded-proto": "https", "x-request-id": "mine", "x-envoy-internal": "true" }),
    ],
    saw: forwarded({
      "x-forwarded-proto": "http",
      "x-request-id": "<uuid>",
      "x-envoy-external-address": "127.0.0.1",
      "x-envoy-internal": undefined,
    }),
  },
  {
    name: "xff_num_trusted_hops believes the proxy in front",
    manager: { ...EDGE, xff_num_trusted_hops: 1 },
    send: [ask("GET /", { "x-forwarded-for": "198.51.100.1, 203.0.113.7", "x-forwarded-proto": "https" })],
    saw: forwarded({ "x-envoy-external-address": "203.0.113.7", "x-forwarded-proto": "https" }),
  },
  {
    name: "an internal client is marked as one",
    manager: INTERNAL,
    send: [ask("GET /", { "x-request-id": "mine" }), ask("GET /", { "x-forwarded-for": "203.0.113.7" })],
    saw: forwarded({ "x-envoy-internal": "true", "x-request-id": "mine" }, { "x-envoy-internal": undefined }),
  },
  {
    name: "a request id can be kept and echoed",
    manager: { ...EDGE, preserve_external_request_id: true, always_set_request_id_in_response: true },
    send: [ask("GET /", { "x-request-id": "mine" }), "GET /"],
    got: [{ headers: { "x-request-id": "mine" } }, { headers: { "x-request-id": "<uuid>" } }],
  },
  {
    name: "generate_request_id: false",
    manager: { generate_request_id: false },
    saw: forwarded({ "x-request-id": undefined }),
  },
  {
    name: "server_name overwrites, and via is added both ways",
    manager: { server_name: "edge", via: "1.1 edge" },
    answers: [{ headers: { server: "inner" } }],
    send: [ask("GET /", { via: "1.1 cdn" })],
    got: [{ headers: { server: "edge", via: "1.1 edge" } }],
    saw: forwarded({ via: "1.1 cdn, 1.1 edge" }),
  },
  {
    name: "the upstream's server header can pass through",
    manager: { server_header_transformation: "PASS_THROUGH" },
    answers: [{ headers: { server: "inner" } }, 200],
    send: ["GET /", "GET /"],
    got: [{ headers: { server: "inner" } }, { headers: { server: undefined } }],
  },
  {
    name: "suppress_envoy_headers",
    router: { suppress_envoy_headers: true },
    route: { prefix_rewrite: "/v2/" },
    got: [{ headers: { "x-envoy-upstream-service-time": undefined } }],
    saw: forwarded({ "x-envoy-original-path": undefined, "x-envoy-expected-rq-timeout-ms": undefined }),
  },
  {
    name: "each append_action",
    vhost: {
      request_headers_to_add: [
        header("x-append", "new"),
        header("x-absent", "new", "ADD_IF_ABSENT"),
        header("x-set", "new", OVERWRITE),
        header("x-exists", "new", "OVERWRITE_IF_EXISTS"),
      ],
    },
    send: [
      ask("GET /", { "x-append": "old", "x-absent": "old", "x-set": "old", "x-exists": "old" }),
      "GET /",
    ],
    saw: forwarded(
      { "x-append": ["old", "new"], "x-absent": "old", "x-set": "new", "x-exists": "new" },
      { "x-append": "new", "x-absent": "new", "x-set": "new", "x-exists": undefined },
    ),
  },
  {
    name: "edits append from the route outwards",
    routes: [forward("/", {}, adding("route"))],
    vhost: adding("vhost"),
    table: adding("table"),
    saw: forwarded({ "x-level": ["route", "vhost", "table"] }),
  },
  {
    name: "the outermost overwrite wins",
    routes: [forward("/", {}, adding("route", OVERWRITE))],
    table: adding("table", OVERWRITE),
    saw: forwarded({ "x-level": "table" }),
  },
  {
    name: "most_specific_header_mutations_wins",
    routes: [forward("/", {}, adding("route", OVERWRITE))],
    table: { ...adding("table", OVERWRITE), most_specific_header_mutations_wins: true },
    saw: forwarded({ "x-level": "route" }),
  },
  {
    name: "headers are removed both ways",
    vhost: {
      request_headers_to_remove: ["x-debug"],
      response_headers_to_remove: ["x-powered-by", "x-envoy-upstream-service-time"],
    },
    answers: [{ headers: { "x-powered-by": "steam" } }],
    send: [ask("GET /", { "x-debug": "1" })],
    got: [{ headers: { "x-powered-by": undefined, "x-envoy-upstream-service-time": undefined } }],
    saw: forwarded({ "x-debug": undefined }),
  },
  {
    name: "header values are formats, and an empty one is skipped",
    vhost: {
      request_headers_to_add: [
        header("x-who", "%DOWNSTREAM_REMOTE_ADDRESS_WITHOUT_PORT% over %PROTOCOL%, 100%%"),
        header("x-copy", "%REQ(x-api-key)%"),
        header("x-none", "%REQ(x-missing)%"),
        header("x-part", "<%REQ(x-missing)%>"),
      ],
      response_headers_to_add: [header("x-told", "%RESPONSE_CODE% %RESP(x-kind)% %REQ(:method)%")],
    },
    answers: [{ status: 202, headers: { "x-kind": "queued" } }],
    send: [ask("GET /", { "x-api-key": "k1" })],
    got: [{ headers: { "x-told": "202 queued GET" } }],
    saw: forwarded({
      "x-who": "127.0.0.1 over HTTP/1.1, 100%",
      "x-copy": "k1",
      "x-none": undefined,
      "x-part": "<>",
    }),
  },
  {
    name: "response edits reach direct and local replies",
    routes: [say("/direct", "hello"), forward("/")],
    vhost: { response_headers_to_add: [header("x-site", "a")] },
    upstreams: { app: [] },
    send: ["GET /direct", "GET /"],
    got: [200, 503].map((status) => ({ status, headers: { "x-site": "a" } })),
  },
  {
    name: "headers with underscores can be dropped",
    manager: { common_http_protocol_options: { headers_with_underscores_action: "DROP_HEADER" } },
    send: [ask("GET /", { x_user: "root" })],
    saw: forwarded({ x_user: undefined }),
  },
  {
    name: "use_remote_address appends to X-Forwarded-For",
    manager: EDGE,
    send: [ask("GET /", { "x-forwarded-for": "203.0.113.7" })],
    saw: forwarded({ "x-forwarded-for": expect.stringMatching(/^203\.0\.113\.7,[\d.]+$/) }),
  },
  {
    name: "a format reads the request as it was before the edits, and after the listener",
    manager: EDGE,
    vhost: {
      request_headers_to_add: [
        header("x-a", "new", OVERWRITE),
        header("x-was", "%REQ(x-a)% %REQ(x-forwarded-proto)%"),
      ],
    },
    send: [ask("GET /", { "x-a": "old", "x-forwarded-proto": "https" })],
    saw: forwarded({ "x-was": "old http" }),
  },
  {
    name: "a format sees a local reply's flags",
    vhost: { response_headers_to_add: [header("x-why", "%RESPONSE_FLAGS%")] },
    answers: ["close"],
    got: [{ headers: { "x-why": "UC" } }],
  },
  {
    name: "a POST with no body says so",
    send: [askRaw("POST / HTTP/1.1\r\nhost: app.test\r\n\r\n")],
    saw: forwarded({ "content-length": "0" }),
  },
  {
    name: "a client that asks to close is told so",
    send: [ask("GET /", { connection: "close" })],
    got: [{ headers: { connection: "close" } }],
  },
  {
    name: "an upstream's closing is not the client's",
    answers: [{ headers: { connection: "close" } }],
    got: [{ status: 200, headers: { connection: undefined } }],
  },
  {
    name: "a client's claim to a certificate is dropped",
    send: [
      ask("GET /", {
        "x-envoy-original-path": "/x",
        "x-envoy-external-address": "203.0.113.7",
        "x-envoy-attempt-count": "9",
        "x-envoy-decorator-operation": "x",
        "x-forwarded-client-cert": "By=me",
      }),
    ],
    saw: forwarded({ "x-forwarded-client-cert": undefined }),
  },
  {
    name: "headers with underscores can be refused",
    manager: { common_http_protocol_options: { headers_with_underscores_action: "REJECT_REQUEST" } },
    send: [ask("GET /", { x_user: "root" })],
    got: [400],
  },
  {
    name: "what is appended to a well-known header joins its line",
    vhost: {
      request_headers_to_add: ASKING.map((name) => header(name, "2")),
      response_headers_to_add: ANSWERING.map((name) => header(name, "2")),
    },
    answers: [{ headers: each(ANSWERING, "1") }],
    send: [ask("GET /", each(ASKING, "1"))],
    got: [{ headers: { "cache-control": "1,2", link: ["1", "2"] } }],
    saw: forwarded({ "user-agent": "1,2", "accept-language": ["1", "2"] }),
  },
];
