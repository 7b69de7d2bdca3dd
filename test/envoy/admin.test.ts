import { execFileSync } from "node:child_process";
import { writeFileSync } from "node:fs";
import { join } from "node:path";
import { describe, expect, it, onTestFinished } from "vitest";
import { backend } from "../support/backend.ts";
import { authority, saveFiles } from "../support/certificates.ts";
import { send } from "../support/client.ts";
import { gateway, proxyTo, sumOf } from "../support/gateway.ts";
import { describeWith } from "../support/needs.ts";
import { bootstrap } from "./judge/bootstrap.ts";
import { share, typed } from "./judge/fields.ts";
import { ScriptedHost } from "./judge/hosts.ts";
import { portsOf, type RunningProxy, startEnvoy, startWeir, statsOf } from "./judge/proxies.ts";

const post = (url: string, path: string, headers = {}) => send(url, path, { method: "POST", headers });

describe("Envoy's statistics, for a weir file", () => {
  it("counts by upstream and by listener, in every format", async () => {
    const host = await backend((reply, _, nth) => reply.writeHead(nth === 1 ? 503 : 200).end());
    const weir = await proxyTo(host, {
      listeners: [{ name: "web", address: "127.0.0.1:0" }],
      route: { retry: { retries: 1, on: ["5xx"] } },
    });
    await weir.send();
    await weir.ended();
    const get = async (path: string) => (await send(weir.adminUrl, path)).text;

    expect(await get("/stats?filter=upstream_rq_(...|total|retry)$")).toBe(
      [
        "cluster.app.retry.upstream_rq_503: 1",
        "cluster.app.retry.upstream_rq_5xx: 1",
        "cluster.app.upstream_rq_200: 1",
        "cluster.app.upstream_rq_2xx: 1",
        "cluster.app.upstream_rq_retry: 1",
        "cluster.app.upstream_rq_total: 2",
        "",
      ].join("\n"),
    );
    expect(JSON.parse(await get("/stats?format=json&usedonly&filter=downstream_rq_.xx"))).toEqual({
      stats: [{ name: "http.web.downstream_rq_2xx", value: 1 }],
    });
    const text = await get("/stats/prometheus");
    expect(
      sumOf(text, "envoy_cluster_upstream_rq_xx", {
        envoy_cluster_name: "app",
        envoy_response_code_class: 2,
      }),
    ).toBe(1);
    expect(
      sumOf(text, "envoy_http_downstream_rq_time_count", { envoy_http_conn_manager_prefix: "web" }),
    ).toBe(1);
    expect(await get("/stats?format=prometheus&filter=server.live")).toContain("\nenvoy_server_live 1\n");
  });

  it("times requests in milliseconds", async () => {
    const replies: { end(): void }[] = [];
    const weir = await proxyTo(await backend((reply) => replies.push(reply)));
    const answered = weir.send();
    await expect.poll(() => replies.length).toBe(1);
    expect(await statsOf(weir, "_rq_active$")).toMatchObject({ "cluster.app.upstream_rq_active": 1 });
    await weir.clock.advance(70);
    replies[0]?.end();
    await answered;
    await weir.ended();
    const { text } = await send(weir.adminUrl, "/stats/prometheus");
    expect([50, 100].map((le) => sumOf(text, "envoy_cluster_upstream_rq_time_bucket", { le }))).toEqual([
      0, 1,
    ]);
    expect(sumOf(text, "envoy_cluster_upstream_rq_time_sum")).toBe(70);
  });

  it("adds up listeners that share a stat_prefix, and gives the first certificate's expiry", async () => {
    const certificate = authority().issue("a.test", { expires: new Date(Date.UTC(2026, 0, 11)) });
    const shared = { address: "127.0.0.1:0", envoy: { stat_prefix: "edge" } };
    const weir = await gateway({
      listeners: [
        { name: "a", ...shared },
        { name: "b", ...shared },
        { name: "c", address: "127.0.0.1:0", tls: { certificates: [certificate] } },
      ],
      routes: [{ respond: { status: 200 } }],
    });
    for (const { url } of weir.running.listeners.slice(0, 2)) await send(url);
    await weir.ended(2);
    expect((await send(weir.adminUrl, "/stats?filter=edge.*(2xx|cx_total)|days_until")).text).toBe(
      "http.edge.downstream_cx_total: 2\nhttp.edge.downstream_rq_2xx: 2\nserver.days_until_first_cert_expiring: 10\n",
    );
  });

  it.each([
    ["/stats?filter=(", "not a regular expression"],
    [`/stats?filter=${"a".repeat(501)}`, "longer than 500"],
    ["/stats?format=html", "text, json or prometheus"],
  ])("refuses %.20s", async (path, reason) => {
    const weir = await proxyTo(await backend());
    expect(await send(weir.adminUrl, path)).toMatchObject({
      status: 400,
      text: expect.stringContaining(reason),
    });
  });

  describeWith(["promtool"], "read by Prometheus's own parser", ({ promtool }) => {
    it("is well formed, whatever an upstream is called", async () => {
      const name = 'a "b" \\c';
      const weir = await gateway({
        upstreams: { [name]: { hosts: [(await backend()).address] } },
        routes: [{ upstream: name }],
      });
      await weir.send();
      await weir.ended();
      const { text } = await send(weir.adminUrl, "/stats/prometheus");
      const folder = saveFiles({});
      writeFileSync(join(folder, "in"), `${text.replace(/^(#.*)?\n/gm, "").replaceAll("\n", " 1\n")}# EOF\n`);
      const report = execFileSync(promtool, [
        "tsdb",
        "create-blocks-from",
        "openmetrics",
        join(folder, "in"),
        join(folder, "out"),
      ]);
      expect(String(report)).toContain("NUM SERIES");
      expect(text).toContain('envoy_cluster_upstream_rq_total{envoy_cluster_name="a \\"b\\" \\\\c"} 1');
    });
  });
});

describe("Envoy's commands", () => {
  it("cannot be given by a web page", async () => {
    const weir = await proxyTo(await backend());
    for (const path of ["/healthcheck/fail", "/drain_listeners", "/quitquitquit"])
      expect((await post(weir.adminUrl, path, { origin: "https://elsewhere.test" })).status).toBe(403);
    expect([weir.running.ready, (await weir.send()).status]).toEqual([true, 200]);
  });

  it("drain gracefully only after the delay, and never just the inbound listeners", async () => {
    const weir = await proxyTo(await backend(), { drain: { delay: "5s" } });
    expect((await post(weir.adminUrl, "/drain_listeners?inboundonly")).status).toBe(400);
    await post(weir.adminUrl, "/drain_listeners?graceful");
    await weir.clock.advance(4999);
    expect((await weir.send()).status).toBe(200);
    await weir.clock.advance(1);
    await expect(weir.send()).rejects.toThrow("ECONNREFUSED");
  });
});

/** A proxy whose one host has answered 200 and then, with a 500, been ejected. */
async function afterAnEjection(start: (file: string) => Promise<RunningProxy>) {
  const host = await new ScriptedHost({ answers: [200, 500, 200] }).open();
  onTestFinished(() => host.close());
  const folder = saveFiles({});
  const limit = {
    stat_prefix: "limit",
    token_bucket: { max_tokens: 99, fill_interval: "1s" },
    filter_enabled: share(100),
  };
  const check = {
    timeout: "20s",
    interval: "600s",
    healthy_threshold: 1,
    unhealthy_threshold: 1,
    http_health_check: { path: "/health" },
  };
  const setup = {
    filters: [
      {
        name: "limit",
        typed_config: typed("extensions.filters.http.local_ratelimit.v3.LocalRateLimit", limit),
      },
    ],
    cluster: {
      outlier_detection: { consecutive_5xx: 1, always_eject_one_host: true, base_ejection_time: "300s" },
      health_checks: [check],
    },
  };
  const file = join(folder, "envoy.yaml");
  writeFileSync(
    file,
    bootstrap([{ id: "main", setup, hosts: { app: [host] }, logPath: join(folder, "log") }]),
  );
  const proxy = await start(file);
  onTestFinished(() => proxy.stop());
  const port = (await portsOf(proxy)).get("main");
  const url = `http://127.0.0.1:${port}`;
  await send(url);
  await send(url);
  await expect
    .poll(() => statsOf(proxy, "app.(membership_healthy|upstream_rq_500)"))
    .toEqual({ "cluster.main_app.membership_healthy": 0, "cluster.main_app.upstream_rq_500": 1 });
  const get = async (path: string) =>
    (await send(proxy.adminUrl, path)).text
      .replace(new RegExp(`\\b${host.port}\\b`, "g"), "1")
      .replace(new RegExp(`(?<!\\d)${port}\\b`, "g"), "2");
  return { url, adminUrl: proxy.adminUrl, get };
}

/** What a script sees, which is the same for both proxies. */
function behavesAsEnvoy(start: (file: string) => Promise<RunningProxy>) {
  it("describes its listeners, its hosts and itself", async () => {
    const { get } = await afterAnEjection(start);
    expect(await get("/listeners")).toBe("main::127.0.0.1:2\n");
    expect((await get("/clusters")).split("\n")).toEqual(
      expect.arrayContaining(
        ["rq_success::1", "rq_error::1", "rq_total::2", "health_flags::/failed_outlier_check"].map(
          (fact) => `main_app::127.0.0.1:1::${fact}`,
        ),
      ),
    );
    expect(JSON.parse(await get("/server_info"))).toMatchObject({
      state: "LIVE",
      uptime_current_epoch: expect.stringMatching(/^\d+s$/),
    });
  });

  it("fails its readiness on request, and serves on without keep-alive", async () => {
    const { url, adminUrl, get } = await afterAnEjection(start);
    expect(await send(adminUrl, "/healthcheck/fail")).toMatchObject({
      status: 405,
      text: expect.stringContaining("POST required"),
    });
    expect((await post(adminUrl, "/healthcheck/fail")).text).toBe("OK\n");
    expect(await send(adminUrl, "/ready")).toMatchObject({ status: 503, text: "DRAINING\n" });
    expect(await get("/stats?filter=server.live")).toBe("server.live: 0\n");
    expect(await send(url, "/", { headers: { connection: "keep-alive" } })).toMatchObject({
      status: 200,
      headers: { connection: "close" },
    });
    await post(adminUrl, "/healthcheck/ok");
    expect(await get("/ready")).toBe("LIVE\n");
  });

  it("closes its listeners while it stays ready, and then quits", async () => {
    const { url, adminUrl, get } = await afterAnEjection(start);
    const refusal = (to: string) =>
      send(to, "/ready").then(
        () => "",
        (error) => error.code,
      );
    expect((await post(adminUrl, "/drain_listeners")).text).toBe("OK\n");
    await expect.poll(() => refusal(url)).toBe("ECONNREFUSED");
    expect(await get("/ready")).toBe("LIVE\n");
    expect((await post(adminUrl, "/quitquitquit")).text).toBe("OK\n");
    await expect.poll(() => refusal(adminUrl)).toBe("ECONNREFUSED");
  });
}

describe("weir's admin port", () => behavesAsEnvoy(startWeir));

describeWith(["envoy"], "Envoy's admin port", ({ envoy }) => {
  behavesAsEnvoy((file) => startEnvoy(envoy, file));

  it("has every statistic that weir has, with the same type and labels", async () => {
    const [ours, theirs] = [
      await afterAnEjection(startWeir),
      await afterAnEjection((file) => startEnvoy(envoy, file)),
    ];
    const names = (text: string) =>
      text
        .split("\n")
        .filter((line) => !line.startsWith("# HELP") && line !== "")
        .map((line) => {
          const [name, labels = ""] = line.replace(/:? [\d.e+]+$/, "").split(/[{}]/);
          return `${name} ${labels.split(",").sort()}`;
        });
    for (const path of ["/stats", "/stats/prometheus"]) {
      // Envoy names a listener by the port in the file, which here is 0; weir by the one that it got.
      const known = new Set(names((await theirs.get(path)).replaceAll("127.0.0.1_0", "127.0.0.1_2")));
      const listed = names(await ours.get(path));
      expect(listed.length).toBeGreaterThan(60);
      expect(listed.filter((name) => !known.has(name))).toEqual([]);
    }
    // Envoy closes an ejected host's idle connections, so only the name of cx_active is compared.
    const linesOf = async ({ get }: typeof ours) =>
      (await get("/clusters")).replace(/(?<=cx_active)::\d+/, "").split("\n");
    expect(await linesOf(theirs)).toEqual(expect.arrayContaining(await linesOf(ours)));
    expect(JSON.parse(await ours.get("/listeners?format=json"))).toEqual(
      JSON.parse(await theirs.get("/listeners?format=json")),
    );
    const hostOf = async ({ get }: typeof ours) => {
      const [host] = JSON.parse(await get("/clusters?format=json")).cluster_statuses[0].host_statuses;
      return { ...host, stats: host.stats.filter(({ name }: { name: string }) => name !== "cx_active") };
    };
    const [host, reference] = [await hostOf(ours), await hostOf(theirs)];
    expect(reference).toMatchObject({ ...host, stats: expect.arrayContaining(host.stats) });
  });
});
