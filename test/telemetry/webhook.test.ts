import { expect, it } from "vitest";
import { MAX_QUEUED_NOTICES } from "../../gateway/telemetry/webhook.ts";
import { backend } from "../support/backend.ts";
import { proxyTo } from "../support/gateway.ts";

const upstream = { outlier: { consecutive_5xx: 1, max_ejection_percent: 100 } };
const failsOnce = () => backend((reply, _, nth) => reply.writeHead(nth === 1 ? 500 : 200).end());

it("posts an ejection and its recovery, in order, through a receiver's hiccup", async () => {
  const [app, hook] = [await failsOnce(), await failsOnce()];
  const weir = await proxyTo(app, { upstream, notify: `http://me:p%40ss@${hook.address}/hook` });
  await weir.send();
  await expect.poll(() => weir.clock.pending()).toContain(1000);
  await weir.clock.advance(1000);
  await expect.poll(() => weir.clock.pending().includes(5000) || hook.seen.length).toBe(2);
  await weir.clock.advance(29_000);
  await weir.send();
  await expect.poll(() => hook.seen).toHaveLength(3);

  expect(hook.seen[0]).toMatchObject({
    method: "POST",
    url: "/hook",
    headers: { authorization: `Basic ${btoa("me:p@ss")}` },
  });
  expect(hook.seen.slice(1).map(({ body }) => JSON.parse(String(body)))).toMatchObject([
    {
      type: "host_ejected",
      upstream: "app",
      host: app.address,
      reason: "consecutive_5xx",
      text: `weir: ${app.address} of app is ejected for 30s: 1 failure in a row (500)`,
    },
    { type: "host_restored", by: "probe", time: "2026-01-01T00:00:30.000Z" },
  ]);
});

it("bounds what waits for a hung receiver, and counts the rest", async () => {
  const hook = await backend(() => {});
  const weir = await proxyTo(await backend(), { notify: `http://${hook.address}`, log_level: "off" });
  for (let count = 0; count < MAX_QUEUED_NOTICES + 11; count++) {
    weir.running.services.records.events.emit({
      type: "host_restored",
      by: "probe",
      upstream: "app",
      host: "h",
    });
  }
  expect((await weir.send()).status).toBe(200);
  expect(await weir.metric("weir_telemetry_dropped_total", { signal: "webhook" })).toBe(10);
});

it("logs why a notice was lost, without the webhook's URL", async () => {
  const hook = await backend(404);
  const weir = await proxyTo(await failsOnce(), {
    upstream,
    notify: `http://me:50%@${hook.address}/hunter2`,
  });
  await weir.send();
  await expect
    .poll(() => weir.logs)
    .toContainEqual(expect.objectContaining({ level: "warn", event: "export_failed", error: "status 404" }));
  expect(hook.seen[0].headers.authorization).toBe(`Basic ${btoa("me:50%")}`);
  expect(JSON.stringify(weir.logs)).not.toContain("hunter2");
});
