import { expect, it } from "vitest";
import { backend } from "../support/backend.ts";
import { dial, send } from "../support/client.ts";
import { gateway, proxyTo } from "../support/gateway.ts";

it("names the methods that it serves when it refuses CONNECT", async () => {
  const wire = await dial((await proxyTo(await backend())).url);
  wire.write("CONNECT a:443 HTTP/1.1\r\nHost: a:443\r\n\r\n");
  await wire.until(/^HTTP\/1.1 405 .*\r\nallow: GET, HEAD, POST/s);
});

it.each([
  [{}, ""],
  [{ Allow: "GET" }, "GET"],
])("gives a route's 405 with the headers %j an Allow of %j", async (headers, allow) => {
  const weir = await gateway({ routes: [{ respond: { status: 405, headers } }] });
  expect((await weir.send()).headers.allow).toBe(allow);
});

it("adds no Allow to a host's 405", async () => {
  const weir = await proxyTo(await backend(405));
  expect((await weir.send()).headers.allow).toBeUndefined();
});

it("gives each problem a type that its title belongs to", async () => {
  const weir = await proxyTo(await backend(), { route: { match: { prefix: "/a" } } });
  expect(JSON.parse((await weir.send("/b")).text)).toEqual({
    type: "urn:weir:cause:no_route",
    title: "no route matches the request",
    status: 404,
    cause: "no_route",
    request_id: expect.any(String),
  });
  expect(JSON.parse((await send(weir.adminUrl, "/b")).text)).toEqual({
    type: "about:blank",
    title: "Not Found",
    status: 404,
    detail: "the admin port has no GET /b",
  });
});
