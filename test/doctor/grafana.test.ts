/** Against mocks: see mocks.ts. */
import { describe, expect, it } from "vitest";
import { DASHBOARDS } from "../../gateway/cli/doctor/grafana.ts";
import { dashboards, scratch } from "../stack/shipped.ts";
import { backend, deadAddress } from "../support/backend.ts";
import { proxyTo } from "../support/gateway.ts";
import { doctor } from "./doctor.ts";
import { grafanaMock, tempoMock } from "./mocks.ts";

async function start(exportTo: (tempo: string) => string | undefined = (tempo) => tempo) {
  const tempo = await backend(tempoMock());
  const result = [{ metric: { job: "weir" } }];
  const prometheus = await backend((reply) => reply.end(JSON.stringify({ data: { result } })));
  const datasources = Object.entries({ prometheus, tempo }).map(([type, { address }]) => ({
    type,
    uid: type,
    url: `http://${address}`,
  }));
  const setup = { datasources, dashboards: [...DASHBOARDS], password: "p@ss", anonymous: true };
  const grafana = await backend(grafanaMock(setup));
  const collector = exportTo(tempo.address);
  const gateway = await proxyTo(
    await backend(),
    collector ? { tracing: { endpoint: `http://${collector}` } } : {},
  );
  const flags = { admin: gateway.adminUrl, listener: gateway.url, grafana: grafana.address };
  return { tempo, result, setup, gateway, flags };
}

it("looks for the dashboards that are shipped", () => {
  expect([...DASHBOARDS].sort()).toEqual(dashboards.map(({ uid }) => uid).sort());
});

describe("Grafana", () => {
  it("leads to weir's metrics, its dashboards, and the trace of a test request", async () => {
    const { flags } = await start();
    expect(await doctor({ ...flags, wait: 30 })).toMatchObject({
      grafana: expect.stringMatching(/^ok Grafana 13/),
      "data sources": expect.stringMatching(/^ok Grafana reads weir's metrics .*\nok Grafana reaches Tempo/),
      dashboards: `ok Grafana has weir's ${dashboards.length} dashboards`,
      trace: expect.stringMatching(/^ok .* read back from Tempo: [\da-f]{32}$/),
    });
  });

  it("is faulted for each thing that it lacks", async () => {
    const { flags, setup, tempo, result } = await start();
    setup.dashboards.shift();
    result.pop();
    await tempo.close();
    expect(await doctor(flags)).toMatchObject({
      "data sources": expect.stringMatching(
        /^fail .* has no metrics of weir .*\nfail Grafana cannot query Tempo .*: 502/,
      ),
      dashboards: expect.stringMatching(/^fail Grafana lacks weir-overview \|/),
      trace: expect.stringMatching(/^skip/),
    });
    setup.datasources = [];
    expect((await doctor(flags))["data sources"]).toMatch(
      /^fail .* no Prometheus data .*\nfail .* no Tempo data/,
    );
    expect((await doctor({ ...flags, tempo: "off" }))["data sources"]).not.toContain("Tempo");
  });

  it("takes its password from .env or the URL, and neither is printed", async () => {
    const { flags, setup } = await start();
    setup.anonymous = false;
    expect((await doctor(flags))["data sources"]).toMatch(/^fail .* 401 .* \| Set GRAFANA_PASSWORD/);
    for (const said of [
      await doctor(flags, scratch({ ".env": "GRAFANA_PASSWORD=p@ss" })),
      await doctor({ ...flags, grafana: `http://admin:p%40ss@${flags.grafana}` }),
    ]) {
      expect(said.dashboards).toMatch(/^ok/);
      expect(JSON.stringify(said)).not.toMatch(/p(@|%40)ss/);
    }
  });
});

describe("a trace that does not arrive", () => {
  it("is put down to tracing being off", async () => {
    const { flags } = await start(() => undefined);
    expect((await doctor(flags)).trace).toMatch(/^fail .* tracing is off \| Set `tracing.endpoint`/);
  });

  it("or to the way from weir to the collector", async () => {
    const refusing = await backend(400);
    const { flags, tempo } = await start(() => refusing.address);
    const trace = async () => (await doctor({ ...flags, grafana: "off", tempo: tempo.address })).trace;
    await expect.poll(trace, { interval: 300 }).toMatch(/^fail spans did not reach the collector/);
  });

  it("or to a collector that is not this Tempo", async () => {
    const other = await backend(tempoMock());
    const { flags } = await start(() => other.address);
    expect((await doctor(flags)).trace).toMatch(/^fail Tempo does not have the trace/);
    expect((await doctor({ ...flags, tempo: await deadAddress() })).trace).toMatch(
      /^fail Tempo does not answer/,
    );
  });
});
