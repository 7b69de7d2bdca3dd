import { forward, header, redirect } from "../judge/fields.ts";
import type { Scenario } from "../judge/scenario.ts";
import { ask } from "../judge/steps.ts";
import { at, said, yesIf } from "./matching.ts";

const sentTo = (...locations: string[]) => locations.map((location) => ({ headers: { location } }));
const paths = (...all: string[]) => ({ app: [all.map((path) => ({ path }))] });

export const rewriting: Scenario[] = [
  {
    name: "odd paths go upstream byte for byte",
    send: ["GET //a/./b/../c%2Fd%20?x=%zz&&y"],
    saw: paths("//a/./b/../c%2Fd%20?x=%zz&&y"),
  },
  {
    name: "normalize_path and merge_slashes act before routing",
    manager: { normalize_path: true, merge_slashes: true },
    routes: [forward("/a")],
    send: ["GET //a///b/./c/../d?x=//..", "GET /x/%2e%2e/a/%7Eb%2Fc"],
    saw: paths("/a/b/d?x=//..", "/a/~b%2Fc"),
  },
  {
    name: "escaped slashes can be refused",
    manager: { path_with_escaped_slashes_action: "REJECT_REQUEST" },
    send: ["GET /a%2fb", "GET /a?b=%2f"],
    got: [400, 200],
  },
  {
    name: "escaped slashes can be redirected",
    manager: { path_with_escaped_slashes_action: "UNESCAPE_AND_REDIRECT" },
    send: ["GET /a%2Fb?c"],
    got: [{ status: 307, headers: { location: "/a/b?c" } }],
  },
  {
    name: "prefix_rewrite swaps the matched text literally",
    routes: [forward("/api", { prefix_rewrite: "/" })],
    send: ["GET /api/x?y=1", "GET /api"],
    saw: { app: [[{ path: "//x?y=1", headers: { "x-envoy-original-path": "/api/x?y=1" } }, { path: "/" }]] },
  },
  {
    name: "prefix_rewrite on an exact path",
    routes: [forward({ path: "/old" }, { prefix_rewrite: "/new" })],
    send: ["GET /old?a=1"],
    saw: paths("/new?a=1"),
  },
  {
    name: "regex_rewrite with groups keeps the query",
    route: { regex_rewrite: { pattern: { regex: "^/(\\w+)/(\\w+)$" }, substitution: "/\\2/of/\\1" } },
    send: ["GET /a/b?c=/d", "GET /unmatched"],
    saw: paths("/b/of/a?c=/d", "/unmatched"),
  },
  {
    name: "regex_rewrite replaces every match",
    route: { regex_rewrite: { pattern: { regex: "o" }, substitution: "0" } },
    send: ["GET /foo?o"],
    saw: paths("/f00?o"),
  },
  {
    name: "host_rewrite_literal",
    route: { host_rewrite_literal: "inner.test" },
    saw: { app: [[{ headers: { host: "inner.test", "x-envoy-original-host": "app.test" } }]] },
  },
  {
    name: "host_rewrite_header, when the header is there",
    route: { host_rewrite_header: "x-to" },
    send: [ask("GET /", { "x-to": "inner.test" }), "GET /"],
    saw: { app: [[{ headers: { host: "inner.test" } }, { headers: { host: "app.test" } }]] },
  },
  {
    name: "auto_host_rewrite gives a DNS cluster's name",
    route: { auto_host_rewrite: true },
    cluster: { type: "STRICT_DNS", dns_lookup_family: "V4_ONLY" },
    upstreams: { app: [{ name: "localhost" }] },
    saw: { app: [[{ headers: { host: "localhost" } }]] },
  },
  {
    name: "a weighted cluster has its own header edits",
    route: {
      weighted_clusters: {
        clusters: [
          { name: "$app", weight: 0 },
          {
            name: "$canary",
            weight: 5,
            request_headers_to_add: [header("x-track", "canary")],
            response_headers_to_add: [header("x-from", "canary")],
          },
        ],
      },
    },
    upstreams: { canary: [[200]] },
    got: [{ headers: { "x-from": "canary" } }],
    saw: { app: [0], canary: [[{ headers: { "x-track": "canary" } }]] },
  },
  {
    name: "cluster_header picks the cluster",
    route: { cluster_header: "x-cluster" },
    upstreams: { other: [[201]] },
    send: [ask("GET /", { "x-cluster": "$other" }), ask("GET /", { "x-cluster": "nobody" }), "GET /"],
    got: [201, 503, 503],
    flags: ["-", "NC", "NC"],
  },
  {
    name: "a redirect to another host is permanent and keeps the query",
    routes: [redirect("/", { host_redirect: "new.test" })],
    send: ["GET /a?b"],
    got: [{ status: 301, headers: { location: "http://new.test/a?b" } }],
  },
  {
    name: "a redirect to https drops port 80 only",
    routes: [redirect("/", { https_redirect: true })],
    send: [at("app.test:80"), at("app.test:8080")],
    got: sentTo("https://app.test/", "https://app.test:8080/"),
  },
  {
    name: "a redirect's path, port and status",
    routes: [
      redirect("/", { path_redirect: "/new", port_redirect: 81, response_code: "TEMPORARY_REDIRECT" }),
    ],
    send: ["GET /old?a"],
    got: [{ status: 307, headers: { location: "http://app.test:81/new?a" } }],
  },
  {
    name: "a redirect's own query wins, and strip_query drops the client's",
    routes: [
      redirect("/own", { path_redirect: "/new?b" }),
      redirect("/", { prefix_rewrite: "/v2/", strip_query: true }),
    ],
    send: ["GET /own?a", "GET /x?a"],
    got: sentTo("http://app.test/new?b", "http://app.test/v2/x"),
  },
  {
    name: "require_tls redirects cleartext requests",
    vhost: { require_tls: "ALL" },
    send: ["GET /a?b"],
    got: [{ status: 301, headers: { location: "https://app.test/a?b" } }],
  },
  {
    name: "normalize_path leaves no way around a route by escaping its letters",
    manager: { normalize_path: true },
    routes: yesIf({ prefix: "/admin" }),
    send: ["GET /%61dmin", "GET /x/..\\admin", "GET /%2561dmin"],
    got: said("yes", "yes", "no"),
  },
  {
    name: "auto_host_rewrite leaves Host alone for a cluster of addresses",
    route: { auto_host_rewrite: true },
    saw: { app: [[{ headers: { host: "app.test" } }]] },
  },
  {
    name: "a redirect by regular expression",
    routes: [
      redirect("/", {
        regex_rewrite: { pattern: { regex: "^/old/(.*)" }, substitution: "/new/\\1" },
        response_code: "FOUND",
      }),
    ],
    send: ["GET /old/a?b"],
    got: [{ status: 302, headers: { location: "http://app.test/new/a?b" } }],
  },
];
