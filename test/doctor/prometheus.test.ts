/** Against the real Prometheus and Alertmanager. */
import { expect, it } from "vitest";
import { stringify } from "yaml";
import { start } from "../stack/programs.ts";
import { alerts, pathOf, scratch } from "../stack/shipped.ts";
import { backend, deadAddress } from "../support/backend.ts";
import { proxyTo } from "../support/gateway.ts";
import { describeWith } from "../support/needs.ts";
import { doctor } from "./doctor.ts";

const LISTENING = /msg="Listening on" address=(\S+)/;
const ALWAYS = { groups: [{ name: "own", rules: [{ alert: "Always", expr: "vector(1)" }] }] };
const PATIENTLY = { timeout: 50_000, interval: 250 };

describeWith(["prometheus", "prometheus-alertmanager"], "doctor", (programs) => {
  function run(program: string, config: object, ...flags: string[]) {
    const cwd = scratch({ "config.yml": stringify(config), "always.yml": stringify(ALWAYS) });
    return start(program, ["--config.file=config.yml", "--web.listen-address=127.0.0.1:0", ...flags], {
      cwd,
    });
  }

  function alertmanagerWith(receiver: object) {
    const config = {
      route: { receiver: "team", group_wait: "100ms" },
      receivers: [{ name: "team", ...receiver }],
    };
    const flags = ["--storage.path=.", "--cluster.listen-address="];
    return run(programs["prometheus-alertmanager"], config, ...flags).printed(LISTENING);
  }

  async function prometheusWith(
    job_name: string,
    target: string,
    alertmanagers: string[],
    rule_files: string[],
  ) {
    const config = {
      global: { scrape_interval: "500ms", evaluation_interval: "500ms" },
      rule_files,
      alerting: { alertmanagers: [{ static_configs: [{ targets: alertmanagers }] }] },
      scrape_configs: [{ job_name, static_configs: [{ targets: [target] }] }],
    };
    // Debian's default is one folder for the whole machine.
    const running = run(programs.prometheus, config, "--storage.tsdb.path=data");
    await running.printed(/Server is ready/);
    return running.printed(LISTENING);
  }

  const webhook = ({ address }: { address: string }) => ({ webhook_configs: [{ url: `http://${address}` }] });
  const admin = async () => new URL((await proxyTo(await backend())).adminUrl).host;

  it("tells a sound way from weir to the receiver from each that is broken", async () => {
    const [weir, dead, inbox] = [await admin(), await deadAddress(), await backend()];
    const alertmanager = await alertmanagerWith(webhook(inbox));
    const rules = pathOf("deploy/prometheus/rules.yml");
    const [sound, astray, renamed] = await Promise.all([
      prometheusWith("weir", weir, [alertmanager], [rules]),
      prometheusWith("weir", dead, [dead], ["always.yml"]),
      prometheusWith("edge", weir, [], []),
    ]);
    const flags = { admin: weir, alertmanager };

    const names = new Set(alerts.map(({ alert }) => alert));
    expect(await doctor({ ...flags, prometheus: sound, wait: 50 })).toMatchObject({
      scrape: "ok Prometheus scrapes 1 gateway",
      rules: expect.stringMatching(`^ok Prometheus has ${names.size} alerts`),
      alerting: expect.stringMatching(/^ok Alertmanager/),
      receiver: "ok Alertmanager has team (webhook); --test-alert sends an alert",
    });
    await expect
      .poll(() => doctor({ ...flags, prometheus: astray }), PATIENTLY)
      .toMatchObject({
        scrape: expect.stringMatching(/^fail Prometheus cannot scrape .*connection refused/),
        rules: expect.stringMatching(/^fail Prometheus has none of weir's alerts/),
        alerting: expect.stringMatching(`^fail Prometheus sends Always to ${dead}, but`),
      });
    await expect
      .poll(() => doctor({ ...flags, prometheus: renamed }), PATIENTLY)
      .toMatchObject({
        scrape: expect.stringMatching(/^warn .* as the job edge/),
        alerting: expect.stringMatching(/^fail Prometheus knows of no Alertmanager/),
      });
    expect(JSON.stringify(inbox.seen.map(({ body }) => String(body)))).not.toContain("WeirDoctorTest");
  });

  it("says whether a test alert was delivered", async () => {
    const [weir, inbox, refusing] = [await admin(), await backend(), await backend(403)];
    const test = async (receiver: object) => {
      const flags = { admin: weir, alertmanager: await alertmanagerWith(receiver), wait: 50 };
      return [(await doctor(flags)).receiver, (await doctor({ ...flags, testAlert: true })).receiver];
    };
    const [[, delivered], [, refused], nowhere] = await Promise.all(
      [webhook(inbox), webhook(refusing), {}].map(test),
    );
    expect(delivered).toBe("ok Alertmanager delivered to team (webhook); look there for WeirDoctorTest");
    expect(String(inbox.seen[0].body)).toContain("This is a test from weir doctor");
    expect(refused).toMatch(/^fail Alertmanager failed to deliver to team/);
    expect(nowhere).toEqual([
      expect.stringMatching(/^warn no receiver/),
      expect.stringMatching(/^fail .* sends nothing/),
    ]);
  });
});
