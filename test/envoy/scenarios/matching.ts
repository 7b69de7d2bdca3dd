import { percent, say } from "../judge/fields.ts";
import type { Scenario } from "../judge/scenario.ts";
import type { Fields } from "../judge/setup.ts";
import { ask, times } from "../judge/steps.ts";

export const said = (...texts: string[]) => texts.map((body) => ({ body }));
export const at = (host: string, line = "GET /") => ask(line, { host });
const site = (domain: string, routes = [say("/", domain)]) => ({ name: domain, domains: [domain], routes });

/** Says "yes" to requests that match, and "no" to the others. */
export const yesIf = (match: Fields) => [say(match, "yes"), say("/", "no")];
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
