import { expect, it } from "vitest";
import { configOf } from "../server/support.ts";
import { backend } from "../support/backend.ts";
import { gateway, proxyTo } from "../support/gateway.ts";

/** What the client gets when the host, mounted at `outer` in place of `inner`, sends this header. */
async function seen(outer: string, inner: string, name: string, value: string) {
  const app = await backend((reply) =>
    reply.writeHead(302, { [name]: value.replace("HOST", app.address) }).end(),
  );
  const weir = await proxyTo(app, {
    route: { match: { prefix: outer }, rewrite: { prefix: inner, reverse: true } },
  });
  return String((await weir.send(outer, { headers: { host: "shop.test" } })).headers[name]);
}

it.each([
  ["/app", "/", "/login?next=/a#b", "/app/login?next=/a#b"],
  ["/app/", "/v1/", "/v1/a", "/app/a"],
  ["/app", "/v1", "/v1", "/app"],
  ["/app", "/v1", "/v10", "/v10"],
  ["/app", "/", "next", "next"],
  ["/app", "/", "?page=2", "?page=2"],
  ["/app", "/", "https://Shop.test:443/a", "https://Shop.test:443/app/a"],
  ["/app", "/", "http://HOST/a", "/app/a"],
  ["/app", "/", "//login.test/a", "//login.test/a"],
  ["/", "/v1", "/v1//other.test", "/other.test"],
  ["/", "/v1", "/v1/\\other.test", "/other.test"],
])("with %s for %s, Location %s becomes %s", async (outer, inner, sent, expected) => {
  expect(await seen(outer, inner, "location", sent)).toBe(expected);
});

it.each([
  ["/app", "/", "a=/; Path=/; Secure", "a=/; Path=/app; Secure"],
  ["/app", "/v1", "a=1;path=/v1/cart", "a=1;path=/app/cart"],
  ["/app", "/v1", "a=1; Path=/", "a=1; Path=/"],
  ["/app", "/v1/shop", "a=1; Path=/v1", "a=1; Path=/app"],
  ["/app", "/", "__Host-a=1; Path=/", "__Host-a=1; Path=/"],
])("with %s for %s, the cookie %s becomes %s", async (outer, inner, sent, expected) => {
  expect(await seen(outer, inner, "set-cookie", sent)).toBe(expected);
});

it("needs a prefix on both sides", () => {
  const parse = (route: object) => () => configOf({ routes: { respond: 200, ...route } });
  expect(parse({ rewrite: { reverse: true } })).toThrow('needs a "prefix"');
  expect(parse({ match: { template: "/{id}" }, rewrite: { prefix: "/", reverse: true } })).toThrow(
    "template",
  );
});

it("leaves alone the cookie that weir sets for a split", async () => {
  const route = {
    match: { prefix: "/app" },
    rewrite: { prefix: "/", reverse: true },
    split: [{ upstream: "app", weight: 1 }],
    split_by: { by: "cookie:lane", set_cookie: { path: "/app" } },
  };
  const weir = await gateway({ upstreams: { app: { hosts: (await backend()).address } }, routes: [route] });
  expect((await weir.send("/app")).headers["set-cookie"]).toEqual([expect.stringMatching(/Path=\/app(;|$)/)]);
});
