import { spawnSync } from "node:child_process";
import { Agent, type ServerResponse } from "node:http";
import { setImmediate } from "node:timers/promises";
import { expect, it, onTestFinished } from "vitest";
import { parseConfig } from "../../gateway/config/parse.ts";
import { backend, deadAddress } from "../support/backend.ts";
import { send } from "../support/client.ts";
import { seeded } from "../support/clock.ts";
import { collector } from "../support/collector.ts";
import { gateway, proxyTo, sumOf } from "../support/gateway.ts";
import { describeWith } from "../support/needs.ts";

const OPEN_METRICS = { headers: { accept: "application/openmetrics-text;version=1.0.0,text/plain;q=0.5" } };

it("has the series that alerts read, at zero, before any request", async () => {
  const weir = await proxyTo("127.0.0.1:1", { route: { retry: true, rate_limit: { requests: 1 } } });
  const text = await weir.scrape();
  for (const name of [
    "requests_total",
    "request_failures_total",
    "ejections_total",
    "ejections_blocked_total",
    "host_ejected",
    "retries_total",
    "rate_limit_decisions_total",
    "telemetry_dropped_total",
  ]) {
    expect(sumOf(text, `weir_${name}`), name).toBe(0);
  }
});

it("drops the series of a limit, a health check and a comparison that a reload removes", async () => {
  const hosts = (await backend()).address;
  const weir = await proxyTo(hosts, {
    upstream: { health_check: {} },
    route: { rate_limit: { requests: 9, by: "ip" }, mirror: { upstream: "app", compare: true } },
  });
  await weir.send();
  const families = async () =>
    new Set((await weir.scrape()).match(/^weir_(rate_limit|health_checks|mirror_(?!copies))[a-z_]+/gm));
  expect((await families()).size).toBe(9);
  const { upstreams, routes } = parseConfig({
    upstreams: { app: { hosts } },
    routes: [{ name: "main", upstream: "app" }],
  });
  await weir.running.apply({ ...weir.running.config, upstreams, routes });
  expect(await families()).toEqual(new Set());
});

it("keeps counters' names in both formats, in any order", async () => {
  const weir = await proxyTo(await backend());
  await weir.send();
  await weir.ended();
  for (const _ of [1, 2]) {
    const open = await send(weir.adminUrl, "/metrics", OPEN_METRICS);
    expect(open.headers["content-type"]).toBe("application/openmetrics-text; version=1.0.0; charset=utf-8");
    expect(open.text).toContain("# TYPE weir_requests counter\nweir_requests_total{");
    expect(open.text).toMatch(/\nprocess_cpu_seconds_total .*[^\n]\n# EOF\n$/s);
    expect(await weir.scrape()).toContain(
      '# TYPE weir_requests_total counter\nweir_requests_total{route="main",code="200",cause="none"} 1\n',
    );
  }
});

it("puts a latency in its bucket", async () => {
  const app = await backend(async (reply) => {
    await weir.clock.advance(250);
    reply.end();
  });
  const weir = await proxyTo(app);
  await weir.send();
  await weir.ended();
  const text = await weir.scrape();
  expect(
    [0.1, 0.25, "+Inf"].map((le) => sumOf(text, "weir_request_duration_seconds_bucket", { le })),
  ).toEqual([0, 1, 1]);
  expect(sumOf(text, "weir_attempt_duration_seconds_sum")).toBe(0.25);
});

it("grows no series with 700 paths", async () => {
  const weir = await proxyTo(await backend(), { access_log: false });
  const agent = new Agent({ keepAlive: true, maxSockets: 8 });
  onTestFinished(() => agent.destroy());
  const series = async () => (await weir.scrape()).match(/^weir_.*(?= )/gm);
  // The second gives their endpoint its name.
  for (const nth of [1, 2]) await weir.send(`/item/${nth}`).then(() => weir.ended(nth));
  const before = await series();
  const traffic = Promise.all(
    Array.from({ length: 700 }, (_, index) => weir.send(`/item/${index}`, { agent })),
  );
  expect(await series()).toEqual(before);
  await traffic;
  expect(await series()).toEqual(before);
});

it("hands the event loop back again and again while it writes 1,000 hosts", async () => {
  const weir = await proxyTo(Array.from({ length: 1000 }, (_, index) => `127.0.0.1:${index + 1}`));
  let turns = 0;
  let scraping = true;
  const counting = (async () => {
    for (; scraping; turns++) await setImmediate();
  })();
  const linesByTurn = new Map<number, number>();
  let text = "";
  for await (const piece of weir.running.telemetry.scrape("text")) {
    linesByTurn.set(turns, (linesByTurn.get(turns) ?? 0) + piece.split("\n").length);
    text += piece;
  }
  scraping = false;
  await counting;
  expect(text.match(/^weir_host_ejected\{/gm)).toHaveLength(1000);
  expect(text.match(/^# TYPE weir_ejections_total/gm)).toHaveLength(1);
  expect(Math.max(...linesByTurn.values())).toBeLessThan(1500);
});

it("agrees with the client and the log, to the request, under mixed faults", async () => {
  const random = seeded(7);
  const moody = () =>
    backend((reply) => {
      const draw = random();
      if (draw < 0.15) reply.destroy();
      else if (draw < 0.25) reply.writeHead(200, { "content-length": 9 }).write("cut", () => reply.destroy());
      else reply.writeHead(draw < 0.45 ? 503 : draw < 0.55 ? 404 : 200).end();
    });
  const weir = await proxyTo([await moody(), await moody(), await deadAddress()], {
    route: { match: { prefix: "/a" }, retry: true, rate_limit: { requests: 300, per: "1h" } },
  });
  const agent = new Agent({ keepAlive: true, maxSockets: 16 });
  onTestFinished(() => agent.destroy());
  const statuses = await Promise.all(
    Array.from({ length: 400 }, async (_, index) => {
      const reply = await weir.open(index % 10 === 0 ? "/b" : "/a", {
        agent,
        method: index % 3 === 0 ? "POST" : "GET",
      });
      return reply.toArray().then(
        () => String(reply.statusCode),
        () => "cut",
      );
    }),
  );
  const lines = () => weir.logs.filter(({ msg }) => msg === "request");
  await expect.poll(lines).toHaveLength(400);
  const text = await weir.scrape();

  const kinds = ["200", "404", "429", "502", "503", "cut"];
  const tally = (outcomes: string[]) =>
    kinds.map((kind) => outcomes.filter((outcome) => outcome === kind).length);
  expect(tally(statuses)).not.toContain(0);
  expect(
    tally(lines().map(({ status, cause }) => (status === 200 && cause ? "cut" : String(status)))),
  ).toEqual(tally(statuses));
  const labels = (kind: string) =>
    ({ "200": { code: 200, cause: "none" }, cut: { code: 200, cause: "reset" } })[kind] ?? { code: kind };
  expect(kinds.map((kind) => sumOf(text, "weir_requests_total", labels(kind)))).toEqual(tally(statuses));
  expect(sumOf(text, "weir_requests_total")).toBe(400);
});

it("answers a scrape that fails with a 500, and the next one in full", async () => {
  const weir = await proxyTo("127.0.0.1:1");
  const failures = [new Error("EMFILE")];
  weir.running.telemetry.metrics.collect(() => {
    if (failures.length > 0) throw failures.pop();
  });
  expect((await send(weir.adminUrl, "/metrics")).status).toBe(500);
  expect(weir.events.pop()).toMatchObject({ type: "fault", error: expect.stringContaining("EMFILE") });
  expect(await weir.scrape()).toMatch(/^weir_requests_total.*^process_cpu_seconds_total/ms);
});

it("breaks the connection when a long scrape fails after its status", async () => {
  const weir = await proxyTo(Array.from({ length: 1000 }, (_, index) => `127.0.0.1:${index + 1}`));
  weir.running.telemetry.metrics.counter("last_total", "Cannot be written.").of().value = -1;
  await expect(weir.scrape()).rejects.toThrow();
  expect(weir.events.pop()).toMatchObject({ type: "fault", error: expect.stringContaining("counter") });
});

it("writes a histogram's HELP and TYPE once, and each series under its own labels", async () => {
  const weir = await proxyTo("127.0.0.1:1");
  const sizes = weir.running.telemetry.metrics.histogram("sizes", "Sizes.", ["kind"], [1]);
  for (let kind = 0; kind < 40; kind++) sizes.of(`"${kind}`).observe(kind);
  const { text } = await send(weir.adminUrl, "/metrics", OPEN_METRICS);
  expect(text.match(/^.*weir_sizes.*$/gm)).toEqual([
    "# HELP weir_sizes Sizes.",
    "# TYPE weir_sizes histogram",
    ...Array.from({ length: 40 }, (_, kind) => [
      `weir_sizes_bucket{le="1",kind="\\"${kind}"} ${Number(kind <= 1)}`,
      `weir_sizes_bucket{le="+Inf",kind="\\"${kind}"} 1`,
      `weir_sizes_sum{kind="\\"${kind}"} ${kind}`,
      `weir_sizes_count{kind="\\"${kind}"} 1`,
    ]).flat(),
  ]);
  expect(text.match(/^(# EOF|# TYPE \w+_total .*|)\n/gm)).toEqual(["# EOF\n"]);
});

it("dates the exemplar of a long stream no earlier than one that a scrape has already shown", async () => {
  const streams: ServerResponse[] = [];
  const app = await backend((reply, { url }) => {
    if (url !== "/stream") return void reply.end();
    reply.write("first");
    streams.push(reply);
  });
  const weir = await proxyTo(app, {
    tracing: { endpoint: (await collector()).endpoint, sample_percent: 100 },
  });
  const exemplar = async () => {
    const { text } = await send(weir.adminUrl, "/metrics", OPEN_METRICS);
    const [, id, time] = /^weir_request_duration_seconds_bucket.* # \{trace_id="(\w+)".* (\S+)$/m.exec(text);
    return { id, time: Number(time) };
  };
  const stream = await weir.open("/stream");
  await weir.clock.advance(5000);
  await weir.send();
  await weir.ended();
  const short = await exemplar();
  streams[0].end();
  await stream.toArray();
  const { trace } = await weir.ended(2);
  const long = await exemplar();
  expect(long.id).toBe(trace.traceId);
  expect(long.time).toBeGreaterThanOrEqual(short.time);
});

describeWith(["promtool"], "promtool", ({ promtool }) => {
  it("finds nothing wrong, also with awkward names", async () => {
    const name = 'a "b" \\ é';
    const weir = await gateway({
      upstreams: { [name]: { hosts: [(await backend(503)).address, await deadAddress()] } },
      routes: {
        name,
        upstream: name,
        retry: true,
        rate_limit: { requests: 9 },
        mirror: { upstream: name, compare: {} },
        cache: true,
      },
    });
    for (const _ of Array(10)) await weir.send();
    const input = await weir.scrape();
    expect(input).toContain('route="a \\"b\\" \\\\ é"');
    expect(spawnSync(promtool, ["check", "metrics"], { input, encoding: "utf8" })).toMatchObject({
      status: 0,
      stderr: "",
    });
  });
});
