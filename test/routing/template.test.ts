import { posix } from "node:path";
import fc from "fast-check";
import { expect, it } from "vitest";
import { templateFiller } from "../../gateway/routing/template.ts";
import { backend } from "../support/backend.ts";
import { gateway, proxyTo } from "../support/gateway.ts";

const match = { template: "/users/{user}/orders/{id}" };

it("takes one whole segment for each parameter", async () => {
  const app = await backend();
  const weir = await proxyTo(app, { route: { match } });
  const served = ["/users/7/orders/8?x", "/%75sers/a%2Fb/orders/8"];
  for (const path of served) await weir.send(path);
  expect(app.seen.map(({ url }) => url)).toEqual(served);
  for (const path of ["/users/7/orders", "/users/7/orders/", "/users//orders/8", "/users/7/orders/8/9"])
    expect((await weir.send(path)).cause, path).toBe("no_route");
});

it.each([
  ["/v2/{id}/{user}.json", "/users/a%20b/orders/8?x=1", "/v2/8/a%20b.json?x=1"],
  ["/v2/{id}?user={user}", "/users/a&admin=1/orders/8?x=1", "/v2/8?user=a%26admin%3D1&x=1"],
  ["/v2/{id}", "/users/a/orders/$&{user}", "/v2/$&{user}"],
])("rewrites to %s", async (path, sent, expected) => {
  const app = await backend();
  await (await proxyTo(app, { route: { match, rewrite: { path } } })).send(sent);
  expect(app.seen[0]?.url).toBe(expected);
});

it.each([
  [{ path: "/orders/{id}" }, "http://shop.test/orders/8?x"],
  ["https://{user}.example.com/{id}", "https://evil.test%3A%40.example.com/8"],
])("redirects to %j", async (redirect, location) => {
  const weir = await gateway({ routes: { match, redirect } });
  const { headers } = await weir.send("/users/evil.test:@/orders/8?x", { headers: { host: "shop.test" } });
  expect(headers.location).toBe(location);
});

it.each([{ rewrite: { path: "/v2/{user}/x" } }, { upstream: undefined, redirect: "/{user}" }])(
  "refuses a parameter that would add a segment or climb in %j",
  async (route) => {
    const weir = await proxyTo(await backend(), { route: { match, ...route } });
    for (const user of ["a%2fb", "\\evil.test", "..", "%2e", "..;a", ";a"])
      expect((await weir.send(`/users/${user}/orders/8`)).cause, user).toBe("ambiguous_path");
  },
);

it("fills in nothing that a server could read as more or less than a segment", () => {
  const fill = templateFiller("/v2/{id}/x", "/{id}");
  const pieces = fc.constantFrom("a", ".", "%2e", "%2F", "%5c", "\\", ";", "%3b", "%25");
  const property = fc.property(fc.array(pieces, { minLength: 1, maxLength: 4 }), (parts) => {
    const filled = fill(`/${parts.join("")}`);
    fc.pre(filled !== undefined);
    const read = decodeURIComponent(filled)
      .replaceAll("\\", "/")
      .replace(/;[^/]*/g, "");
    expect(posix.normalize(read)).toMatch(/^\/v2\/[^/]+\/x$/);
  });
  fc.assert(property, { seed: 14, numRuns: 500 });
});
