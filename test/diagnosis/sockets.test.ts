/** Incidents through a real gateway, with no config for diagnosis: 20 s of calm, then 15 s of trouble. */
import { expect, it } from "vitest";
import { parseConfig } from "../../gateway/config/parse.ts";
import { STRANGER } from "../admin/support.ts";
import { weir as run } from "../cli/program.ts";
import { backend, type Seen } from "../support/backend.ts";
import { send } from "../support/client.ts";
import { StallingClock } from "../support/clock.ts";
import { proxyTo } from "../support/gateway.ts";
import { traffic, why } from "./support.ts";

/** Three hosts, whose status a test can change. */
async function hosts() {
  const state = { statusOf: (_request: Seen, _host: number) => 200 };
  const start = (host: number) => backend((reply, seen) => reply.writeHead(state.statusOf(seen, host)).end());
  return { state, all: await Promise.all([0, 1, 2].map(start)) };
}

it("names an endpoint that fails on every host, with its numbers and examples", async () => {
  const { state, all } = await hosts();
  const weir = await proxyTo(all);
  await traffic(weir, 20);
  expect(await why(weir)).toEqual([]);

  state.statusOf = ({ url }) => (url.endsWith("/invoice") ? 500 : 200);
  await traffic(weir, 15);

  const suspect = "GET /orders/{id}/invoice";
  const findings = await why(weir);
  expect(findings).toMatchObject([
    { kind: "endpoint", suspect, route: "main", since: weir.running.startedAt + 20_000 },
  ]);
  expect(findings[0]?.text.replace(/\d\d:\d\d:20/, "TIME")).toBe(
    `Since TIME, 100% of ${suspect} fail with 500, on all 3 hosts. Other endpoints: 0%.`,
  );
  expect(await weir.metric("weir_finding", { route: "main", kind: "endpoint", suspect })).toBe(1);
  const example = await send(weir.adminUrl, `/api/requests/${findings[0]?.examples?.[0]?.request_id}`);
  expect(JSON.parse(example.text).requests).toMatchObject([{ status: 500 }]);

  state.statusOf = () => 200;
  await traffic(weir, 12);
  expect([await why(weir), await weir.metric("weir_finding")]).toEqual([[], undefined]);
});

it("names a host whose failures retries hide, and says so in the terminal", async () => {
  const { state, all } = await hosts();
  const weir = await proxyTo(all, {
    upstream: { balance: "round_robin" },
    route: { retry: { on: ["5xx"] } },
  });
  await traffic(weir, 20);
  const ask = (...flags: string[]) => run(["why", "--admin", weir.adminUrl, ...flags]).ended;
  expect(await ask()).toMatchObject({ status: 0, stdout: "Nothing stands out.\n" });

  // Every other one, so that it is never ejected.
  state.statusOf = (_, host) => (host === 1 && all[1].seen.length % 2 === 0 ? 503 : 200);
  await traffic(weir, 15);

  expect(weir.exchanges.filter(({ status }) => status !== 200)).toEqual([]);
  const [words, json] = await Promise.all([ask(), ask("--json")]);
  expect([words.status, json.status]).toEqual([1, 1]);
  expect(words.stdout).toContain(`host ${all[1].address}  route main\n`);
  expect(words.stdout).toContain("fail with 503. Other hosts: 0%. Retries and fallbacks hid 100% of them.");
  expect(words.stdout).toContain(`${weir.adminUrl}/#request=`);
  expect(JSON.parse(json.stdout).findings).toMatchObject([{ kind: "host", suspect: all[1].address }]);
});

it("names the caller who floods a shared limit, not those who are refused, and tells the webhook", async () => {
  const hook = await backend();
  const route = { rate_limit: { requests: 15, per: "1s" } };
  const weir = await proxyTo(await backend(), { route, notify: `http://${hook.address}` });
  await traffic(weir, 20);
  const flood = () => weir.send("/search", { headers: { "user-agent": "crawler/1" } });
  await traffic(weir, 15, async () => {
    await Promise.all([flood(), flood(), flood()]);
    await weir.send("/search", { headers: { "user-agent": "shop/2.1" } });
  });

  const refused = new Set(weir.exchanges.filter(({ status }) => status === 429).map(({ caller }) => caller));
  expect(refused).toContain("shop");
  const finding = { kind: "caller", suspect: "crawler", symptom: "refused" };
  expect(await why(weir)).toMatchObject([finding]);

  await traffic(weir, 42);
  await expect
    .poll(() => hook.seen.map(({ body }) => JSON.parse(String(body))))
    .toMatchObject([
      { type: "finding_opened", finding, text: expect.stringContaining("the suspect is caller crawler") },
      { type: "finding_closed", finding },
    ]);
});

it("names a reload, not the hosts that then fail, and shows its values only to the trusted", async () => {
  const { state, all } = await hosts();
  state.statusOf = ({ url }) => (url.startsWith("/hidden") ? 500 : 200);
  const configWith = (prefix: string) =>
    parseConfig({
      listen: "127.0.0.1:0",
      admin: "127.0.0.1:0",
      upstreams: { app: { hosts: all.map(({ address }) => address) } },
      routes: [{ name: "main", upstream: "app", match: { prefix: "/" }, rewrite: { prefix } }],
    });
  const weir = await proxyTo(all, { route: { match: { prefix: "/" }, rewrite: { prefix: "/v1/" } } });
  await traffic(weir, 20);
  await weir.running.apply(configWith("/hidden/"));
  await traffic(weir, 15);

  const [trusted, open] = [await why(weir), await why(weir, { headers: STRANGER })];
  expect(trusted).toMatchObject([
    { kind: "change", suspect: expect.stringMatching(/^routes\.main\.rewrite/) },
  ]);
  expect(trusted[0].text).toContain("/hidden/");
  expect(open).toMatchObject([{ kind: "change", suspect: trusted[0].suspect }]);
  const events = await send(weir.adminUrl, "/api/events", { headers: STRANGER });
  expect(JSON.stringify(open) + events.text + (await weir.scrape())).not.toMatch(/\/hidden|request_id/);
});

it("names a host whose bodies stall, while they still hang", async () => {
  let stalls = false;
  const start = (host: number) =>
    backend((reply) =>
      reply
        .writeHead(200, { "content-length": 2 })
        [stalls && host === 0 ? "write" : "end"](stalls && host === 0 ? "o" : "ok"),
    );
  const all = await Promise.all([0, 1, 2].map(start));
  const weir = await proxyTo(all, { upstream: { balance: "round_robin" } });
  await traffic(weir, 20);
  stalls = true;
  for (let n = 0; n < 150; n++) {
    (await weir.open(`/orders/${1000 + n}`, { headers: { "user-agent": "shop/2.1" } }))
      .on("error", () => {})
      .resume();
    await weir.clock.advance(100);
    await weir.running.services.diagnosis.working;
  }
  expect(await why(weir)).toMatchObject([{ kind: "host", suspect: all[0].address, symptom: "slow_body" }]);
});

it("names a field that staging has lost, and not one that always differed", async () => {
  let lost = false;
  const answering = (body: (nth: number) => unknown) =>
    backend((reply, _, nth) =>
      reply.setHeader("content-type", "application/json").end(JSON.stringify(body(nth))),
    );
  const staging = await answering((nth) => ({ clock: -nth, total: lost ? undefined : 5 }));
  const weir = await proxyTo(await answering((nth) => ({ clock: nth, total: 5 })), {
    upstreams: { staging: { hosts: staging.address } },
    route: { mirror: { upstream: "staging", compare: true } },
  });
  await traffic(weir, 20);
  expect(await why(weir)).toEqual([]);
  lost = true;
  await traffic(weir, 15);
  expect(await why(weir)).toMatchObject([
    { kind: "staging", suspect: expect.stringMatching(/total$/), route: "main" },
  ]);
});

it("names weir itself when its event loop is behind, under no route", async () => {
  const clock = new StallingClock();
  const weir = await proxyTo(await backend(), {}, { clock });
  await clock.stall(3000);
  await clock.advance(8000);
  expect(await why(weir)).toEqual([]);
  for (let n = 0; n < 15; n++) {
    await clock.stall(500);
    await clock.advance(500);
  }
  expect(await why(weir)).toMatchObject([{ kind: "gateway", suspect: "event_loop", route: null }]);
  expect(await weir.metric("weir_finding", { route: "", kind: "gateway" })).toBe(1);
});

it("quotes the suspect in the notice of an ejection that it may have caused", async () => {
  const [{ state, all }, hook] = [await hosts(), await backend()];
  const weir = await proxyTo(all, { upstream: { balance: "round_robin" }, notify: `http://${hook.address}` });
  await traffic(weir, 20);
  let answered = 0;
  state.statusOf = () => (answered++ % 2 === 0 ? 500 : 200);
  await traffic(weir, 15);
  state.statusOf = () => 500;
  await traffic(weir, 2);

  const notices = () => hook.seen.map(({ body }) => JSON.parse(String(body)));
  await expect
    .poll(() => notices().findLast(({ type }) => type === "host_ejected"))
    .toMatchObject({
      finding: { kind: "upstream", suspect: "app" },
      text: expect.stringMatching(/is ejected .*; the suspect is upstream app\. Since /),
    });
});
