import fc from "fast-check";
import { expect, it } from "vitest";
import { parseConfig } from "../../gateway/config/parse.ts";
import { ConfigError } from "../../gateway/config/problems.ts";
import { configShape, type Shape } from "../../gateway/config/shape.ts";
import { errorsOf, load, UPSTREAMS } from "./files.ts";

it("reports schema and reference errors together, in the order of the file", async () => {
  const errors = await errorsOf(`upstreams:
  orders:
    hots: [127.0.0.1:8080]
    balance: least_reqest
routes:
  - upstream: ordres
    timeout: 5
    retyr: true
`);
  expect(errors).toEqual([
    '3:5: upstreams.orders.hots: unknown key; did you mean "hosts"?',
    expect.stringMatching(
      /^4:5: upstreams.orders.balance: expected round_robin, .*did you mean "least_request"\?$/,
    ),
    '6:5: routes[0].upstream: no upstream is named "ordres"; did you mean "orders"?',
    '7:5: routes[0].timeout: "5" has no unit: write 5s or 5ms',
    '8:5: routes[0].retyr: unknown key; did you mean "retry"?',
  ]);
});

it.each([
  ["{ upsteam: orders }", 'routes[0].upsteam: unknown key; did you mean "upstream"?'],
  ["{ upstream: orders, rateLimit: [] }", 'did you mean "rate_limit"?'],
  ["{ upstream: orders, retries: 2 }", "write it like this: retry: 3"],
  ["{ upstream: orders, per_try_timeout: 1s }", 'it belongs under "retry"'],
  ["{ upstream: orders, retry_policy: true }", 'did you mean "retry"?'],
  ["{ upstream: http://a:1 }", 'like this: upstreams: { app: { hosts: ["http://a:1"] } }'],
  ["{ upstream: orders, match: { template: '/{a}/{a}' } }", "{a} appears twice"],
  ["{ upstream: orders, match: { template: '/{a}.json' } }", "a parameter is one whole segment"],
  ["{ match: { template: '/{user}' }, redirect: '/{usr}' }", 'has no {usr}; did you mean "user"?'],
  ["{ upstream: orders, match: { timeout: 1s } }", "it belongs one level further out"],
  ["{ upstream: orders, timeout:5s }", "needs a space after the colon"],
  [
    "{ upstream: orders, mirror: order }",
    'routes[0].mirror: no upstream is named "order"; did you mean "orders"?',
  ],
  [
    "{ split: [{ upstream: zzz, weight: 1 }] }",
    'split[0].upstream: no upstream is named "zzz"; the upstreams are "orders"',
  ],
  [
    "{ upstream: orders, rate_limit: { per: 1s } }",
    "rate_limit.requests: is missing; expected a whole number",
  ],
  ["{ upstream: orders, timeout: [1s] }", "timeout: expected a duration, got a list"],
  ["{ upstream: orders, retry: always }", "retry: expected true, false or keys such as retries"],
  ["{ upstream: orders, match: { prefix: } }", "match.prefix: has no value; expected a path"],
  ["{ upstream: orders, match: { method: [] } }", "match.method: needs at least one item"],
  ["{ upstream: orders, match: { listener: edge } }", 'match.listener: no listener is named "edge"'],
  ["{ upstream: orders, request_headers: { set: { a b: 1 } } }", '"a b" is not a valid header name'],
  ["{ upstream: orders, request_headers: { set: { X-A: 1, x-a: 2 } } }", 'set.x-a: repeats "X-A"'],
  [
    "{ upstream: orders, match: { regex: /a }, rewrite: { prefix: /b } }",
    "rewrite.prefix: a route that matches by regex",
  ],
  ["{ match: { regex: /a }, redirect: { prefix: /b } }", "redirect.prefix: a route that matches by regex"],
  [
    "{ name: a, upstream: orders }, { name: a, upstream: orders }",
    'routes[1].name: "a" is already the name of routes[0]',
  ],
  [
    "{ upstream: orders, rate_limit: [{ name: a, requests: 1 }, { name: a, requests: 2 }] }",
    "is already the name of routes[0].rate_limit[0]",
  ],
])("explains the route %s in one error", async (route, message) => {
  expect(await errorsOf(`${UPSTREAMS}routes: [${route}]`)).toEqual([expect.stringContaining(message)]);
});

it.each([
  ["listen: 9901", ["3:1: listen: this port is already used by admin by default"]],
  ["listen: 0.0.0.0:80\nadmin: localhost:80", ["4:1: admin: this port is already used by listen"]],
  ["listeners: [80, 80]", ["3:17: listeners[1]: this port is already used by listeners[0]"]],
  ["listeners: [127.0.0.1:80, 127.0.0.2:80]", []],
  ["listen: 0\nadmin: 0", []],
  ["listen: 9901\nadmin: off", []],
  [
    "listeners: [{ name: a, address: 80 }, { name: a, address: 81 }]",
    ['3:41: listeners[1].name: "a" is already the name of listeners[0]'],
  ],
])("checks the ports and names of %j", async (ports, errors) => {
  expect(await errorsOf(`${UPSTREAMS}routes: { upstream: orders }\n${ports}`)).toEqual(errors);
});

it("reports a mistake in an anchor once, where it is written", async () => {
  const errors = await errorsOf(`${UPSTREAMS}x-base: &base
  timeout: 5
routes:
  - { <<: *base, upstream: orders }
  - { <<: *base, upstream: orders }
`);
  expect(errors).toEqual(['3:3: routes[0].timeout: "5" has no unit: write 5s or 5ms']);
});

it("turns an empty retry on, and gives other empty keys their defaults", async () => {
  const { config } = await load(
    `${UPSTREAMS}admin:\nroutes:\n  - upstream: orders\n    retry:\n    timeout:\n    mirror:\n`,
  );
  expect(config.admin).toMatchObject({ port: 9901 });
  expect(config.routes[0]).toMatchObject({ retry: { retries: 2 }, timeout: 15_000, mirror: [] });
});

it("answers any input with a config or plain words", () => {
  const junk = fc.oneof(
    fc.constantFrom(null, true, false, 0, -1, "", "a", "/a", "1s", "a:1"),
    fc.jsonValue({ maxDepth: 1 }),
  );
  const inputFor = (shape: Shape): fc.Arbitrary<unknown> => {
    if (shape.kind === "list") return fc.oneof(junk, fc.array(inputFor(shape.item), { maxLength: 2 }));
    if (shape.kind === "map")
      return fc.oneof(junk, fc.dictionary(fc.string(), inputFor(shape.values), { maxKeys: 2 }));
    if (shape.kind !== "section") return junk;
    const model = Object.fromEntries([...shape.fields].map(([key, field]) => [key, inputFor(field.shape)]));
    return fc.oneof(junk, { weight: 4, arbitrary: fc.record(model, { requiredKeys: [] }) });
  };
  fc.assert(
    fc.property(inputFor(configShape), (input) => {
      try {
        expect(parseConfig(input).routes.length).toBeGreaterThan(0);
      } catch (error) {
        if (!(error instanceof ConfigError)) throw error;
        expect(error.message).not.toMatch(/Invalid |received|undefined|Too small|Unrecognized|\[object/);
      }
    }),
    { seed: 1, numRuns: 500 },
  );
}, 30_000);
