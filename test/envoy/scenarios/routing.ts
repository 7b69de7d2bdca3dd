import { forward, header, percent, redirect, say } from "../judge/fields.ts";
import type { Fields, Scenario } from "../judge/scenario.ts";
import { ask, times } from "../judge/steps.ts";

const said = (...texts: string[]) => texts.map((body) => ({ body }));
const sentTo = (...locations: string[]) => locations.map((location) => ({ headers: { location } }));
const paths = (...all: string[]) => ({ app: [all.map((path) => ({ path }))] });
const at = (host: string, line = "GET /") => ask(line, { host });
const site = (domain: string, routes = [say("/", domain)]) => ({ name: domain, domains: [domain], routes });

/** Says "yes" to requests that match, and "no" to the others. */
const yesIf = (match: Fields) => [say(match, "yes"), say("/", "no")];
const yesIfHeader = (test: Fields) => yesIf({ prefix: "/", headers: [{ name: "x-v", ...test }] });
const withValues = (...values: (string | string[])[]) =>
  values.map((value) => ask("GET /", { "x-v": value }));

export const matching: Scenario[] = [
  {
    name: "a prefix is plain text",
    routes: yesIf({ prefix: "/a" }),
    send: ["GET /a", "GET /ab", "GET /a/b?c", "GET /A", "GET /b"],
    got: said("yes", "yes", "yes", "no", "no"),
  },
  {
    name: "an exact path leaves the query out",
    routes: yesIf({ path: "/a" }),
    send: ["GET /a", "GET /a?b=1", "GET /a/"],
    got: said("yes", "yes", "no"),
  },
  {
    name: "a separated prefix ends at a slash",
    routes: yesIf({ path_separated_prefix: "/a" }),
    send: ["GET /a", "GET /a/b", "GET /a?b", "GET /ab"],
    got: said("yes", "yes", "yes", "no"),
  },
  {
    name: "a regular expression must match the whole path",
    routes: yesIf({ safe_regex: { regex: "/items/\\d+" } }),
    send: ["GET /items/12", "GET /items/12?x=y", "GET /items/12/x", "GET /v1/items/12"],
    got: said("yes", "yes", "no", "no"),
  },
  {
    name: "case_sensitive: false",
    routes: yesIf({ prefix: "/Api", case_sensitive: false }),
    send: ["GET /API/x", "GET /api"],
    got: said("yes", "yes"),
  },
  {
    name: "the first match wins, not the longest",
    routes: [say("/a", "short"), say("/a/b", "long")],
    send: ["GET /a/b"],
    got: said("short"),
  },
  {
    name: "paths are matched as sent, with no decoding",
    routes: yesIf({ prefix: "/admin" }),
    send: ["GET /%61dmin", "GET //admin", "GET /x/../admin", "GET /admin/../x"],
    got: said("no", "no", "no", "yes"),
  },
  {
    name: "an exact header value, on any one of its lines",
    routes: yesIfHeader({ string_match: { exact: "a,b" } }),
    send: [...withValues("a,b", ["c", "a,b"], ["a", "b"], "A,B"), "GET /"],
    got: said("yes", "yes", "no", "no", "no"),
  },
  {
    name: "a header's prefix, ignoring case",
    routes: yesIfHeader({ string_match: { prefix: "Beta", ignore_case: true } }),
    send: withValues("bETA-1", "a-beta"),
    got: said("yes", "no"),
  },
  {
    name: "a header's suffix and a part of it must both hold",
    routes: yesIf({
      prefix: "/",
      headers: [
        { name: "x-v", string_match: { suffix: "z" } },
        { name: "x-v", string_match: { contains: "m" } },
      ],
    }),
    send: withValues("amz", "az", "am"),
    got: said("yes", "no", "no"),
  },
  {
    name: "a header's regular expression",
    routes: yesIfHeader({ string_match: { safe_regex: { regex: "v\\d" } } }),
    send: withValues("v1", "v12"),
    got: said("yes", "no"),
  },
  {
    name: "a header's range leaves out its end",
    routes: yesIfHeader({ range_match: { start: -1, end: 10 } }),
    send: withValues("-1", "9", "10", "1.5", "x"),
    got: said("yes", "yes", "no", "no", "no"),
  },
  {
    name: "a header that must be absent",
    routes: yesIfHeader({ present_match: false }),
    send: ["GET /", ...withValues("", "a")],
    got: said("yes", "no", "no"),
  },
  {
    name: "an absent header fails an inverted test too",
    routes: yesIfHeader({ string_match: { exact: "a" }, invert_match: true }),
    send: [...withValues("a", "b", ["b", "a"]), "GET /"],
    got: said("no", "yes", "no", "no"),
  },
  {
    name: "treat_missing_header_as_empty",
    routes: yesIfHeader({
      string_match: { exact: "a" },
      invert_match: true,
      treat_missing_header_as_empty: true,
    }),
    send: [...withValues("a"), "GET /"],
    got: said("no", "yes"),
  },
  {
    name: "the method is a header",
    routes: yesIf({ prefix: "/", headers: [{ name: ":method", string_match: { exact: "DELETE" } }] }),
    send: ["DELETE /", "GET /"],
    got: said("yes", "no"),
  },
  {
    name: "a query parameter's first value, undecoded",
    routes: yesIf({ prefix: "/", query_parameters: [{ name: "q", string_match: { exact: "a" } }] }),
    send: ["GET /?q=a", "GET /?q=a&q=b", "GET /?q=b&q=a", "GET /?q=%61", "GET /"],
    got: said("yes", "yes", "no", "no", "no"),
  },
  {
    name: "a query parameter that must be present",
    routes: yesIf({ prefix: "/", query_parameters: [{ name: "debug", present_match: true }] }),
    send: ["GET /?debug", "GET /?a=1&debug=0", "GET /?debugger"],
    got: said("yes", "yes", "no"),
  },
  {
    name: "runtime_fraction of none and of all",
    routes: [0, 100].map((share) =>
      say({ prefix: "/", runtime_fraction: { default_value: percent(share) } }, `${share}%`),
    ),
    send: times(3, "GET /"),
    got: said("100%", "100%", "100%"),
  },
  {
    name: "domains rank as exact, longest suffix, prefix, any",
    table: {
      virtual_hosts: ["*", "api.*", "*.test", "*.eu.test", "api.eu.test"].map((domain) => site(domain)),
    },
    send: ["API.eu.test", "www.eu.test", "api.test", "api.example", "example", ".test"].map((host) =>
      at(host),
    ),
    got: said("api.eu.test", "*.eu.test", "*.test", "api.*", "*", "*"),
  },
  {
    name: "the port is part of a domain",
    table: { virtual_hosts: [site("app.test"), site("app.test:81")] },
    send: [at("app.test"), at("app.test:81"), at("app.test:82")],
    got: [...said("app.test", "app.test:81"), 404],
  },
  {
    name: "strip_any_host_port drops the port, upstream too",
    manager: { strip_any_host_port: true },
    vhost: { domains: ["app.test"] },
    send: [at("app.test:82")],
    saw: { app: [[{ headers: { host: "app.test" } }]] },
  },
  {
    name: "ignore_port_in_host_matching keeps the port for the upstream",
    table: { ignore_port_in_host_matching: true },
    vhost: { domains: ["app.test"] },
    send: [at("app.test:82")],
    saw: { app: [[{ headers: { host: "app.test:82" } }]] },
  },
  {
    name: "a virtual host with no matching route does not fall through to another",
    table: { virtual_hosts: [site("app.test", [say("/a", "a")]), site("*")] },
    send: ["GET /b"],
    got: [404],
    flags: ["NR"],
  },
];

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
