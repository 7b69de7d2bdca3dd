import { describe, expect, it } from "vitest";
import { backend } from "../support/backend.ts";
import { gateway, proxyTo } from "../support/gateway.ts";
import { cached } from "./support.ts";

const CREDENTIALS = [
  "authorization",
  "cookie",
  "x-api-key",
  "apikey",
  "x-auth-token",
  "x-user-id",
  "remote-user",
  "x-tenant",
  "x-scope-orgid",
  "x-consumer-id",
  "x-amzn-oidc-identity",
  "x-ms-client-principal",
  "x-ssl-client-s-dn",
];

describe("one user's reply never reaches another", () => {
  it("does not store replies to requests with credentials", async () => {
    const { app, get } = await cached({ ttl: "1h" }, { "cache-control": "max-age=60" });
    for (const name of CREDENTIALS) for (const _ of [1, 2]) await get({ [name]: "ann" });
    await get();
    expect(app.seen).toHaveLength(2 * CREDENTIALS.length + 1);
  });

  it.each([
    [{}, "public, max-age=60"],
    [{ per_user: true }, "private, max-age=60"],
  ])("with %j and %s, keeps a copy for each set of credentials", async (config, control) => {
    const { get } = await cached(config, { "cache-control": control });
    const users = CREDENTIALS.flatMap((name) => [{ [name]: "ann" }, { [name]: "bob" }]);
    for (const _ of [1, 2]) {
      for (const [index, user] of users.entries()) expect(await get(user)).toBe(`reply ${index + 1}`);
    }
    expect(await get()).toBe(`reply ${users.length + 1}`);
  });

  it.each(["private; max-age=0", "no-cache; no-store"])("heeds a malformed %s", async (control) => {
    const { get } = await cached({ ttl: "1h" }, { "cache-control": control });
    expect([await get(), await get()]).toEqual(["reply 1", "reply 2"]);
  });

  it.each(["x-http-method-override", "x-http-method", "x-method-override"])(
    "does not store the reply to a request with %s",
    async (name) => {
      const { get } = await cached({ ttl: "1h" });
      expect([await get({ [name]: "HEAD" }), await get()]).toEqual(["reply 1", "reply 2"]);
    },
  );

  it("does not store a private reply to a client that it cannot tell from others", async () => {
    const { get } = await cached({ per_user: true }, { "cache-control": "private, max-age=60" });
    await get();
    expect(await get()).toBe("reply 2");
  });

  it("does not take what the route sets or removes, or a browser's own headers, for a user", async () => {
    const request_headers = { set: { "x-api-key": "the route's" }, remove: "cookie" };
    const { get } = await cached({ ttl: "1h" }, {}, { request_headers });
    await get({ cookie: "a=1", "user-agent": "one", "sec-fetch-user": "?1" });
    expect(await get({ cookie: "a=2", "user-agent": "two" })).toBe("reply 1");
  });

  it.each([
    ["accept-language", { vary: "Accept, Accept-Language" }, {}],
    ["accept-encoding", { "content-encoding": "br" }, {}],
    ["x-region", {}, { vary: "X-Region" }],
    ["origin", {}, {}],
    ["host", {}, {}],
  ])("tells requests apart by %s", async (name, headers, config) => {
    const { get } = await cached({ ttl: "1h", ...config }, headers, { rewrite: { host: "inner" } });
    const round = async () => [await get({ [name]: "a" }), await get({ [name]: "b" }), await get()];
    expect([await round(), await round()]).toEqual([1, 2].map(() => ["reply 1", "reply 2", "reply 3"]));
  });

  async function behindProxy() {
    const app = await backend((reply, _, nth) => reply.end(`reply ${nth}`));
    const weir = await proxyTo(app, { route: { cache: { ttl: "1h" } }, trusted_proxies: ["127.0.0.0/8"] });
    return async (headers = {}) => (await weir.send("/", { headers })).text;
  }

  it("keeps apart a reply that one client's header may have steered", async () => {
    const get = await behindProxy();
    const steering = [
      ...["host=other.test", "for=192.0.2.1;proto=https", 'for="a;host=other.test"'].map((forwarded) => ({
        forwarded,
      })),
      ...[
        "x-forwarded-host",
        "x-forwarded-prefix",
        "x-host",
        "x-http-host-override",
        "x-original-url",
        "x-envoy-original-path",
        "x-url-scheme",
        "front-end-https",
        "x-script-name",
        "script_name",
        "x_http_method_override",
        "x-middleware-prefetch",
      ].map((name) => ({ [name]: "other.test" })),
    ];
    for (const [index, headers] of [...steering, {}].entries())
      expect(await get(headers), JSON.stringify(headers)).toBe(`reply ${index + 1}`);
  });

  it.each([
    [{ vary: "x-region" }, {}],
    [{}, { vary: "x-region" }],
  ])(
    "with %j and %j, keeps apart requests whose header a host could read otherwise",
    async (reply, config) => {
      const { get } = await cached({ ttl: "1h", ...config }, reply);
      const requests = [
        { x_region: "a" },
        { "x.region": "b" },
        { "x-region": ["a", "b"] },
        { "x-region": "a, b" },
        {},
      ];
      for (const [index, headers] of requests.entries())
        expect(await get(headers)).toBe(`reply ${index + 1}`);
      expect(await get({ other_header: "a" })).toBe("reply 5");
    },
  );

  it("shares a reply among clients that differ only in their address", async () => {
    const get = await behindProxy();
    await get({ forwarded: "for=192.0.2.1;proto=https", "x-forwarded-for": "192.0.2.1" });
    expect(await get({ forwarded: 'For="[2001:db8::1]:80";proto=https', "x-real-ip": "::1" })).toBe(
      "reply 1",
    );
    await get();
    expect(await get({ forwarded: "for=192.0.2.1, for=192.0.2.2;by=_lb" })).toBe("reply 2");
  });

  it("gives each request its own id and limits", async () => {
    const { weir } = await cached(
      { ttl: "1h" },
      ({ headers }) => ({ "X-Request-Id": String(headers["x-request-id"]), "X-RateLimit-Used": "7" }),
      { rate_limit: { requests: 5, per: "1h" } },
    );
    const first = await weir.send("/", { headers: { "x-request-id": "one" } });
    const second = await weir.send("/", { headers: { "x-request-id": "two" } });
    expect(first.headers).toMatchObject({ "x-request-id": "one", "x-ratelimit-used": "7" });
    expect(second).toMatchObject({ text: "reply 1", headers: { "x-request-id": "two" } });
    expect(second.headers["x-ratelimit-used"]).toBeUndefined();
    expect([first, second].map(({ headers }) => /r=\d+/.exec(String(headers.ratelimit))?.[0])).toEqual([
      "r=4",
      "r=3",
    ]);
  });

  it("keeps a canary's replies apart from the stable ones", async () => {
    const [stable, canary] = [
      await backend((reply) => reply.end("stable")),
      await backend((reply) => reply.end("canary")),
    ];
    let draw = 0;
    const weir = await gateway(
      {
        upstreams: { stable: { hosts: stable.address }, canary: { hosts: canary.address } },
        routes: [
          { split: ["stable", "canary"].map((upstream) => ({ upstream, weight: 1 })), cache: { ttl: "1h" } },
        ],
      },
      { random: () => draw },
    );
    const texts = [];
    for (draw of [0, 0.9, 0, 0.9]) texts.push((await weir.send()).text);
    expect(texts).toEqual(["stable", "canary", "stable", "canary"]);
    expect([stable.seen.length, canary.seen.length]).toEqual([1, 1]);
  });
});
