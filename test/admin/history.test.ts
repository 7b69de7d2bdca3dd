import { describe, expect, it } from "vitest";
import {
  MAX_EVENTS,
  MAX_FAILED,
  MAX_ORDINARY,
  MAX_ORDINARY_PER_SECOND,
} from "../../gateway/admin/history/history.ts";
import { backend } from "../support/backend.ts";
import { gateway, proxyTo } from "../support/gateway.ts";
import { api, incident, STRANGER } from "./support.ts";

describe("what the admin API remembers", () => {
  it("says why a host is out, and counts down to its probe", async () => {
    const { weir, bad, mend } = await incident();
    const host = async () => (await api(weir, "/api/upstreams")).json.upstreams[0].hosts[0];
    await weir.clock.advance(12_000);
    expect(await host()).toMatchObject({
      host: bad.address,
      state: "ejected",
      last_minute: { attempts: 3, failures: 3 },
      ejection: {
        reason: "consecutive_5xx",
        why: "3 failures in a row (503, 503, 503)",
        probe_in_ms: 18_000,
      },
    });
    mend();
    await weir.clock.advance(18_000);
    await weir.send();
    expect((await host()).state).toBe("healthy");
  });

  it("leads from an ejection to its requests, their traces and their log lines", async () => {
    const { weir, culprits } = await incident();
    const [ejection] = (await api(weir, "/api/events")).json.events;
    expect(ejection).toMatchObject({ type: "host_ejected", request_ids: culprits.toReversed() });
    expect((await api(weir, "/api/events", { headers: STRANGER })).text).not.toContain(culprits[0]);

    const { json, text } = await api(weir, `/api/requests/${ejection.request_ids[0]}`);
    const [request] = json.requests;
    expect(request).toMatchObject({
      outcome: "saved",
      attempts: [{ status: 503, ejected: true }, { status: 200 }],
    });
    expect(text).not.toContain("hunter2");
    expect(request.request_headers).toContainEqual(["authorization", "REDACTED"]);
    await expect.poll(() => weir.logs.map((line) => JSON.stringify(line))).toContain(request.log_line);
    expect((await api(weir, `/api/requests/${request.trace_id}`)).json).toEqual(json);
  });

  it("finds a trace id that has lost its leading zeros", async () => {
    const weir = await proxyTo(await backend());
    await weir.send("/", { headers: { traceparent: `00-00${"ab".repeat(15)}-${"1".repeat(16)}-01` } });
    await weir.ended();
    expect((await api(weir, `/api/requests/${"ab".repeat(15)}`)).json.total).toBe(1);
    expect((await api(weir, "/api/requests/ab")).status).toBe(404);
  });

  it("takes only so many ordinary requests in a second, and every failure", async () => {
    const weir = await proxyTo(await backend());
    await weir.send();
    await weir.ended();
    const [first] = weir.exchanges;
    const end = (id: string, status: number, afterMs: number) =>
      weir.running.services.records.exchanges.emit({
        ...first,
        id,
        status,
        endedAt: first.endedAt + afterMs,
      });
    for (let i = 1; i < MAX_ORDINARY_PER_SECOND; i++) end(`fits-${i}`, 200, 0);
    end("beyond", 200, 999);
    end("failed", 500, 999);
    end("next-second", 200, 1000);
    const ids = [`fits-${MAX_ORDINARY_PER_SECOND - 1}`, "beyond", "failed", "next-second"];
    const statuses = await Promise.all(
      ids.map(async (id) => (await api(weir, `/api/requests/${id}`)).status),
    );
    expect(statuses).toEqual([200, 404, 200, 200]);
  });

  it("is bounded, and forgets ordinary requests first and an ejection's last", async () => {
    const { weir, culprits } = await incident();
    const { exchanges, events } = weir.running.services.records;
    const served = weir.exchanges.find(({ attempts }) => attempts.length === 1);
    const flood = (status: number) => {
      for (let i = 0; i < 1000; i++) exchanges.emit({ ...served, id: `${status}-${i}`, status } as never);
    };
    const kept = async (query: string) => (await api(weir, `/api/recent?${query}`)).json.total;
    flood(500);
    flood(200);
    expect([await kept("outcome=served"), await kept("outcome=failed")]).toEqual([MAX_ORDINARY, MAX_FAILED]);
    expect(await kept(culprits.map((id) => `id=${id}`).join("&"))).toBe(3);

    for (let count = 1; count <= 1000; count++) events.emit({ type: "requests_cancelled", count });
    const latest = (await api(weir, "/api/events")).json.events;
    expect([latest.length, latest[0].count]).toEqual([MAX_EVENTS, 1000]);
    expect((await api(weir, `/api/events?after=${latest[2].seq}`)).json.events).toHaveLength(2);
  });

  it("counts each second's outcomes, and lets the last minute pass", async () => {
    const { weir, sent } = await incident();
    const tally = async () => (await api(weir, "/api/status")).json.routes[0].last_minute;
    await weir.clock.advance(1000);
    expect((await api(weir, "/api/traffic")).json.seconds.at(-1)).toMatchObject({
      served: sent - 3,
      saved: 3,
      failed: 0,
    });
    expect(await tally()).toMatchObject({ requests: sent, saved: 3, retries: 3 });
    await weir.clock.advance(59_000);
    expect((await tally()).requests).toBe(0);
    // The same slot of the ring, one turn later.
    await weir.clock.advance(242_000);
    expect((await api(weir, "/api/traffic")).json.seconds.at(-1).saved).toBe(0);
  });

  it("measures latency to within a tenth", async () => {
    const weir = await proxyTo(
      await backend(async (reply, { url }) => {
        await weir.clock.advance(Number(url.slice(1)));
        reply.end();
      }),
    );
    for (const ms of [20, 20, 20, 400]) await weir.send(`/${ms}`);
    await weir.ended(4);
    await weir.clock.advance(1000);
    const { seconds, last_minute } = (await api(weir, "/api/traffic")).json;
    const { p50_ms, p99_ms } = seconds.at(-1);
    expect(last_minute).toEqual({ p50_ms, p99_ms });
    expect(Math.abs(p50_ms / 20 - 1)).toBeLessThan(0.1);
    expect(Math.abs(p99_ms / 400 - 1)).toBeLessThan(0.1);
  });

  it("gives the busiest routes when not all are wanted", async () => {
    const weir = await gateway({
      routes: ["a", "b", "c"].map((name) => ({ name, match: { prefix: `/${name}` }, respond: {} })),
    });
    for (const path of ["/c", "/b", "/c"]) await weir.send(path);
    await weir.ended(3);
    expect((await api(weir, "/api/status?routes=2")).json).toMatchObject({
      route_count: 3,
      routes: [{ name: "c" }, { name: "b" }],
    });
  });

  it("lists a route that always fails first, however quiet and however long ago", async () => {
    const respond = (name: string, status: number) => ({
      name,
      match: { prefix: `/${name}` },
      respond: { status },
    });
    const weir = await gateway({
      routes: [respond("busy", 200), respond("denied", 401), respond("rare", 500)],
    });
    const names = async (query: string) =>
      (await api(weir, `/api/status?${query}`)).json.routes.map(({ name }) => name);
    for (const path of ["/busy", "/busy", "/busy", "/denied", "/denied", "/rare"]) await weir.send(path);
    await weir.ended(6);
    expect(await names("routes=2")).toEqual(["rare", "denied"]);
    expect(await names("routes=2&sort=requests")).toEqual(["busy", "denied"]);
    expect(await names("routes=1&text=BUS")).toEqual(["busy"]);
    expect(await names("")).toEqual(["busy", "denied", "rare"]);
    expect((await api(weir, "/api/status?sort=constructor")).status).toBe(400);

    await weir.clock.advance(600_000);
    await weir.send("/busy");
    await weir.ended(7);
    expect((await api(weir, "/api/status?routes=1")).json.routes).toMatchObject([
      { name: "rare", failed_in_a_row: 1, last_minute: { requests: 0 } },
    ]);
  });

  it("ends a route's run of failures at its first success", async () => {
    const weir = await proxyTo(
      await backend((reply, { url }) => reply.writeHead(Number(url.slice(1))).end()),
    );
    const streaks = [];
    for (const [nth, status] of [500, 500, 200, 500].entries()) {
      await weir.send(`/${status}`);
      await weir.ended(nth + 1);
      await weir.clock.advance(90_000);
      streaks.push((await api(weir, "/api/status")).json.routes[0].failed_in_a_row);
    }
    expect(streaks).toEqual([1, 2, 0, 1]);
  });

  it("counts a host's 4xx apart, and keeps them out of the latency", async () => {
    const weir = await proxyTo(await backend(401));
    await weir.send();
    await weir.ended();
    await weir.clock.advance(1000);
    const { seconds, last_minute } = (await api(weir, "/api/traffic")).json;
    expect([seconds.at(-1).client_errors, last_minute]).toEqual([1, {}]);
  });

  it("filters by any fact, but not by a secret in the path", async () => {
    const { weir, bad, sent } = await incident();
    const total = async (query: string) => (await api(weir, `/api/recent?${query}`)).json.total;
    expect(await total(`host=${bad.address}`)).toBe(3);
    expect(await total("cause=upstream_error&method=get&status=2xx&upstream=app")).toBe(3);
    expect(await total("outcome=saved&outcome=served")).toBe(sent);
    expect(await total("text=GET+/orders/1?")).toBe(1);
    expect(await total("text=hunter2")).toBe(0);
    expect(await total("route=other")).toBe(0);
    for (const query of ["status=five", "cause=luck", "limit=-1", "rout=main", "route=", "constructor=x"]) {
      expect((await api(weir, `/api/recent?${query}`)).status, query).toBe(400);
    }
  });
});
