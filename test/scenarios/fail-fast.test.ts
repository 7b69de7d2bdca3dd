import type { ServerResponse } from "node:http";
import { expect, it } from "vitest";
import { backend } from "../support/backend.ts";
import { dial } from "../support/client.ts";
import { proxyTo } from "../support/gateway.ts";

const outlier = { consecutive_5xx: 2, base_ejection_time: "30s", max_ejection_percent: 100 };

it("passes replies through, fails fast once tripped, and lets one probe decide", async () => {
  let probe: ServerResponse | undefined;
  const flaky = await backend((reply, _, nth) => {
    if (nth === 4) probe = reply;
    else reply.writeHead(nth % 3 === 1 || nth > 4 ? 200 : 503).end(`reply ${nth}`);
  });
  const weir = await proxyTo(flaky, { upstream: { outlier } });

  expect(await weir.send()).toMatchObject({ status: 200, text: "reply 1" });
  expect(await weir.send()).toMatchObject({ status: 503, text: "reply 2" });
  expect(await weir.send()).toMatchObject({ status: 503, text: "reply 3" });

  const refused = await weir.send();
  expect(refused).toMatchObject({
    status: 503,
    cause: "no_healthy_upstream",
    headers: { "retry-after": "30" },
  });
  expect(refused.text).toContain("no healthy upstream");
  expect(refused.text + refused.rawHeaders).not.toContain(String(flaky.port));
  await weir.clock.advance(29_999);
  expect((await weir.send()).cause).toBe("no_healthy_upstream");
  expect(flaky.seen).toHaveLength(3);

  await weir.clock.advance(1);
  const statuses: unknown[] = [];
  const crowd = Array.from({ length: 20 }, async () => statuses.push((await weir.send()).status));
  await expect.poll(() => statuses.length === 19 && probe !== undefined).toBe(true);
  expect(flaky.seen).toHaveLength(4);
  probe?.end();
  await Promise.all(crowd);
  expect(statuses).toEqual([...Array(19).fill(503), 200]);
  expect((await weir.send()).text).toBe("reply 5");
});

it("keeps a host out for longer after each failed probe, up to the cap", async () => {
  const broken = await backend(503);
  const weir = await proxyTo(broken, { upstream: { outlier: { ...outlier, max_ejection_time: "100s" } } });
  await weir.send();
  await weir.send();
  for (const seconds of [30, 60, 90, 100, 100]) {
    const before = broken.seen.length;
    await weir.clock.advance(seconds * 1000 - 1);
    expect((await weir.send()).cause).toBe("no_healthy_upstream");
    await weir.clock.advance(1);
    expect((await weir.send()).text).toBe("status 503");
    expect(broken.seen).toHaveLength(before + 1);
  }
});

it("frees the place of a probe whose client left", async () => {
  const host = await backend(
    (reply, { url }, nth) => url === "/hang" || reply.writeHead(nth < 3 ? 503 : 200).end(),
  );
  const weir = await proxyTo(host, { upstream: { outlier } });
  await weir.send();
  await weir.send();
  await weir.clock.advance(30_000);

  const client = await dial(weir.url);
  client.write("GET /hang HTTP/1.1\r\nHost: a\r\n\r\n");
  await expect.poll(() => host.seen).toHaveLength(3);
  client.socket.destroy();
  expect(await weir.ended(3)).toMatchObject({ status: 499, cause: "client_closed" });
  expect((await weir.send()).status).toBe(200);
  expect(weir.events.slice(1).map(({ type }) => type)).toEqual([
    "host_ejected",
    "host_probing",
    "probe_abandoned",
    "host_probing",
    "host_restored",
  ]);
});
