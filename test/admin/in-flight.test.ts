import { describe, expect, it } from "vitest";
import { backend } from "../support/backend.ts";
import { gateway } from "../support/gateway.ts";
import { api } from "./support.ts";

async function threeWaiting() {
  const silent = await backend(() => {});
  const weir = await gateway({
    upstreams: {
      app: { hosts: [silent.address], outlier: { consecutive_5xx: 1, max_ejection_percent: 100 } },
    },
    routes: ["export", "search"].map((name) => ({ name, match: { prefix: `/${name}` }, upstream: "app" })),
  });
  const replies = [];
  for (const [path, user] of [
    ["/export", "ann"],
    ["/export", "bob"],
    ["/search", "ann"],
  ]) {
    // The one that is left waiting may be cut off when the test ends.
    replies.push(weir.send(path, { headers: { "X-User": user } }).catch(() => undefined));
    await expect.poll(() => silent.seen.length).toBe(replies.length);
    await weir.clock.advance(1000);
  }
  const cancel = (query: string) => api(weir, `/api/requests?${query}`, { method: "DELETE" });
  const waiting = async () => (await api(weir, "/api/requests")).json.requests;
  return { weir, silent, replies, cancel, waiting };
}

describe("requests in flight", () => {
  it("are listed oldest first, with their age and attempt", async () => {
    const { weir, silent, waiting } = await threeWaiting();
    expect(await waiting()).toMatchObject(
      [3000, 2000, 1000].map((age_ms) => ({ age_ms, attempts: [{ host: silent.address }] })),
    );
    expect((await api(weir, "/api/requests?limit=1")).json).toMatchObject({
      total: 3,
      requests: [{ path: "/export" }],
    });
  });

  it("are cancelled by route, with no blame for the host", async () => {
    const { weir, silent, replies, cancel, waiting } = await threeWaiting();
    expect((await cancel("route=export")).json).toEqual({ cancelled: 2 });
    for (const reply of replies.slice(0, 2))
      expect(await reply).toMatchObject({ status: 503, cause: "cancelled" });
    await expect.poll(waiting).toMatchObject([{ route: "search" }]);
    await expect.poll(() => silent.sockets.size).toBe(1);
    expect(weir.eventsOf("requests_cancelled")).toMatchObject([{ count: 2 }]);
    expect(weir.eventsOf("host_ejected")).toEqual([]);
  });

  it("are cancelled by a header's whole value", async () => {
    const { cancel, waiting } = await threeWaiting();
    expect((await cancel("header=x-user:an")).json.cancelled).toBe(0);
    expect((await cancel("header=x-user:ann")).json.cancelled).toBe(2);
    await expect.poll(waiting).toMatchObject([{ age_ms: 2000 }]);
  });

  it("are never all cancelled by a filter that is missing or misspelt", async () => {
    const { cancel, waiting } = await threeWaiting();
    for (const query of ["", "rote=export", "header=x-user", "header=x-user:", "text=+", "route"]) {
      expect((await cancel(query)).status, query).toBe(400);
    }
    expect(await waiting()).toHaveLength(3);
  });
});
