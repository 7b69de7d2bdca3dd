import { join } from "node:path";
import { expect, it } from "vitest";
import { stringify } from "yaml";
import { start } from "../stack/programs.ts";
import { scratch } from "../stack/shipped.ts";
import { backend } from "../support/backend.ts";
import { send } from "../support/client.ts";
import { proxyTo } from "../support/gateway.ts";
import { describeWith } from "../support/needs.ts";
import { traffic } from "./support.ts";

const PATIENTLY = { timeout: 60_000, interval: 200 };

describeWith(["prometheus"], "weir_finding in Prometheus", (programs) => {
  it("names a caller whose key has expired, and goes when it has a new one", async () => {
    let expired = false;
    const app = await backend((reply, { headers }) =>
      reply.writeHead(expired && headers["user-agent"]?.startsWith("billing") ? 401 : 200).end(),
    );
    const weir = await proxyTo(app);
    const job = {
      job_name: "weir",
      scrape_interval: "1s",
      static_configs: [{ targets: [new URL(weir.adminUrl).host] }],
    };
    const root = scratch({ "prometheus.yml": stringify({ scrape_configs: [job] }) });
    const prometheus = start(programs.prometheus, [
      `--config.file=${join(root, "prometheus.yml")}`,
      `--storage.tsdb.path=${join(root, "data")}`,
      "--web.listen-address=127.0.0.1:0",
    ]);
    const url = `http://${await prometheus.printed(/msg="Listening on" address=(\S+)/)}`;
    await prometheus.printed(/Server is ready/);
    const findings = async () =>
      JSON.parse((await send(url, "/api/v1/query?query=weir_finding")).text).data.result;

    await traffic(weir, 20);
    expired = true;
    await traffic(weir, 15);
    await expect
      .poll(findings, PATIENTLY)
      .toMatchObject([{ metric: { route: "main", kind: "caller", suspect: "billing" } }]);

    expired = false;
    await traffic(weir, 12);
    await expect.poll(findings, PATIENTLY).toEqual([]);
  }, 180_000);
});
