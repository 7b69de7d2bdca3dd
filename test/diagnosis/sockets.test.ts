/** Incidents through a real gateway, with no config for diagnosis: 20 s of calm, then 15 s of trouble. */
import { expect, it } from "vitest";
import { backend, type Seen } from "../support/backend.ts";
import { send } from "../support/client.ts";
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
