/** deploy/envoy.yaml, whose author wants to fail fast, under both proxies. */
import { readFileSync } from "node:fs";
import { join } from "node:path";
import { expect, it, onTestFinished } from "vitest";
import { backend } from "../support/backend.ts";
import { saveFiles } from "../support/certificates.ts";
import { send } from "../support/client.ts";
import { ManualClock } from "../support/clock.ts";
import { describeWith } from "../support/needs.ts";
import { portsOf, type RunningProxy, startEnvoy, startWeir, statsOf } from "./judge/proxies.ts";

const EXAMPLE = readFileSync(new URL("../../deploy/envoy.yaml", import.meta.url), "utf8");

/** Runs the example on free ports, and fails two requests. */
async function afterTwoFailures(start: (file: string) => Promise<RunningProxy>) {
  const app = { status: 503 };
  const host = await backend((reply) => reply.writeHead(app.status).end("from the backend"));
  const text = EXAMPLE.replace(/port_value: (10000|9901)/g, "port_value: 0").replace(
    "port_value: 8080",
    `port_value: ${host.port}`,
  );
  const proxy = await start(join(saveFiles({ "envoy.yaml": text }), "envoy.yaml"));
  onTestFinished(() => proxy.stop());
  const url = `http://127.0.0.1:${(await portsOf(proxy)).get("sidecar")}`;
  const ask = async () => (await send(url)).text;
  const stat = async (name: string) => (await statsOf(proxy, name))[`cluster.backend.${name}`];

  expect([await ask(), await ask()]).toEqual(["from the backend", "from the backend"]);
  await expect.poll(() => stat("membership_healthy")).toBe(0);
  expect(await stat("outlier_detection.ejections_active")).toBe(1);
  return { app, host, ask, stat };
}

it("makes weir fail fast, probe once, and recover", async () => {
  const clock = new ManualClock();
  const { app, host, ask, stat } = await afterTwoFailures((file) => startWeir(file, { clock }));
  await clock.advance(29_999);
  expect(await ask()).toBe("no healthy upstream");

  await clock.advance(1);
  expect([await ask(), await ask()]).toEqual(["from the backend", "no healthy upstream"]);
  expect(host.seen).toHaveLength(3);

  app.status = 200;
  await clock.advance(60_000);
  expect([await ask(), await ask()]).toEqual(["from the backend", "from the backend"]);
  expect(await stat("outlier_detection.ejections_active")).toBe(0);
  expect(await stat("lb_healthy_panic")).toBe(0);
});

describeWith(["envoy"], "the same file under Envoy", ({ envoy }) => {
  it("panics, and keeps sending to the host that it has ejected", async () => {
    const { host, ask, stat } = await afterTwoFailures((file) => startEnvoy(envoy, file));
    for (let i = 0; i < 5; i++) expect(await ask()).toBe("from the backend");
    expect(host.seen).toHaveLength(7);
    expect(await stat("outlier_detection.ejections_active")).toBe(1);
    expect(await stat("lb_healthy_panic")).toBeGreaterThan(0);
  });
});
