import { expect, it } from "vitest";
import { load, printed, UPSTREAMS } from "./files.ts";

async function warningsOf(content: string): Promise<string[]> {
  return printed((await load(content)).warnings);
}

it.each([
  ["", "prefix: /a", true],
  ["prefix: /", "regex: /a.*", true],
  ["prefix: /a", "path: /a/b, method: GET", true],
  ["starts_with: /a", "prefix: /ab", true],
  ["prefix: /A, ignore_case: true", "prefix: /a/b", true],
  ["method: [GET, PUT]", "method: GET", true],
  ["host: [a, b]", "host: b, prefix: /a", true],
  ["headers: { a: 1 }", "headers: { a: 1, b: 2 }", true],
  ["regex: /a.*", "regex: /a.*", true],
  ["template: '/a/{id}'", "path: /a/me", true],
  ["template: '/{x}/b'", "template: '/{y}/b', method: GET", true],
  ["prefix: /a", "template: '/a/{id}'", true],
  ["path: /a/me", "template: '/a/{id}'", false],
  ["template: '/a/{id}'", "prefix: /a/b", false],
  ["template: '/a/{id}'", "path: /a/", false],
  ["template: '/a/{id}'", "template: '/{x}/b'", false],
  ["template: '/{x}'", "", false],
  ["prefix: /a", "prefix: /ab", false],
  ["prefix: /a", "starts_with: /a", false],
  ["path: /", "", false],
  ["path: /a", "prefix: /a", false],
  ["prefix: /a", "prefix: /a, ignore_case: true", false],
  ["method: GET", "method: [GET, PUT]", false],
  ["host: a", "", false],
  ["headers: { a: 1 }", "headers: { a: 2 }", false],
  ["regex: /a.*", "prefix: /b", false],
])("judges whether { %s } shadows { %s }: %s", async (first, second, shadows) => {
  const routes = [first, second].map((match) => `  - { match: { ${match} }, respond: {} }\n`);
  expect(await warningsOf(`routes:\n${routes.join("")}`)).toEqual(
    shadows ? ["3:5: routes[1]: never matches: routes[0] comes first and takes all its requests"] : [],
  );
});

it.each([
  ["hosts: 127.0.0.1:80, outlier: { consecutive_5xx: 2 }", ["set it to 100 or more"]],
  [
    "hosts: 127.0.0.1:80, outlier: { max_ejection_percent: 100, consecutive_5xx: 0 }",
    ["every detector is off"],
  ],
  [
    "hosts: [127.0.0.1:80, 127.0.0.1:81], outlier: { success_rate: true }",
    ["minimum_hosts is more than the 2"],
  ],
  ["hosts: 127.0.0.1:80", []],
  ["hosts: 127.0.0.1:80, outlier: { always_eject_one_host: true }", []],
  ["hosts: [127.0.0.1:80, 127.0.0.1:81], outlier: true", []],
  ["hosts: orders.internal:80, outlier: true", []],
])("judges whether { %s } can eject", async (upstream, messages) => {
  expect(await warningsOf(`upstreams: { a: { ${upstream} } }\nroutes: { upstream: a }`)).toEqual(
    messages.map((message) => expect.stringContaining(message)),
  );
});

it.each([
  ["respond: {}", "upstreams.orders: no route uses this upstream"],
  ["redirect: /a, mirror: orders", "routes.mirror: has no effect"],
  ["upstream: orders, timeout: 1s, retry: { per_try_timeout: 1s }", "per_try_timeout: never fires"],
  ["upstream: orders, mirror: { upstream: orders, percent: 0% }", "mirror.percent: is 0"],
  [
    "upstream: orders, match: { method: GET }, mirror: { upstream: orders, methods: PUT }",
    "nothing is copied",
  ],
])("warns of the idle setting in { %s }", async (route, message) => {
  expect(await warningsOf(`${UPSTREAMS}routes: { ${route} }`)).toEqual([expect.stringContaining(message)]);
});

it.each([
  ["hosts: [], outlier: { consecutive_5xx: 2 }", "", /upstreams.a.hosts: has no hosts/],
  ["hosts: 127.0.0.1:80, hash_by: path", "", /upstreams.a.hash_by: has no effect/],
  ["hosts: 127.0.0.1:80", "hash_by: path", /routes.hash_by: has no effect/],
  ["hosts: 127.0.0.1:80, balance: hash, hash_by: ip", "hash_by: path", undefined],
])("judges the upstream { %s } under a route with { %s }", async (upstream, route, warning) => {
  const warnings = await warningsOf(`upstreams: { a: { ${upstream} } }\nroutes: { upstream: a, ${route} }`);
  expect(warnings).toEqual(warning ? [expect.stringMatching(warning)] : []);
});

it.each([
  ['":9901"', true],
  ['"*:9901"', true],
  ["0.0.0.0:9901", false],
  ["9901", false],
])("judges whether admin: %s opens the port by accident: %s", async (address, warns) => {
  const advice =
    "opens the admin port to other machines: write 127.0.0.1:9901, or 0.0.0.0:9901 if you mean that";
  expect(await warningsOf(`admin: ${address}\nroutes: { respond: {} }`)).toEqual(
    warns ? [expect.stringContaining(`admin: ${advice}`)] : [],
  );
});
