import { readFileSync } from "node:fs";
import { describe, expect, it } from "vitest";
import { loadConfig } from "../../../gateway/cli/load.ts";
import { applyEnvoyFlags } from "../../../gateway/envoy/flags.ts";
import { weir } from "../../cli/program.ts";
import { saveConfig, UPSTREAMS } from "../../config/files.ts";
import { send } from "../../support/client.ts";
import { bootstrap, bothModels, EVERYTHING, EXAMPLE, env, says, yamlOf } from "./files.ts";

describe("weir convert", () => {
  it("prints the example as the manual shows it, with its notes apart", async () => {
    const { status, stdout, stderr } = await weir(["convert", EXAMPLE]).ended;
    expect(status).toBe(0);
    expect(readFileSync(new URL("../../../docs/reference/envoy.md", import.meta.url), "utf8")).toContain(
      `\`\`\`yaml\n${stdout}\`\`\``,
    );
    expect(stderr).toMatch(/envoy\.yaml:\d+:\d+: note: .*max_ejection_percent: .*Envoy would panic/);
  });

  it("gives the same model for every field, and keeps the environment's secrets out", async () => {
    const { text, direct, converted } = await bothModels(EVERYTHING);
    expect(converted).toEqual(direct);
    expect(text).toContain(`$\{TEST_KEY}`);
    expect(text).not.toContain(env.TEST_KEY.split("\n")[1]);
  });

  it.each([`$\{HOME}`, `$$\{HOME}`, "a: b # c\n\n", " 007 ", "1.10", "no", "null", "- [x"])(
    "keeps the text %j as it is",
    async (body) => {
      const { direct, converted } = await bothModels(saveConfig(yamlOf({ routes: [says(body)] })));
      expect([direct, converted].map(({ routes }) => routes[0].respond.body)).toEqual([body, body]);
    },
  );

  it("refuses a weir file", async () => {
    const ended = await weir(["convert", saveConfig(`${UPSTREAMS}routes: { upstream: orders }`)]).ended;
    expect(ended).toMatchObject({
      status: 1,
      stdout: "",
      stderr: expect.stringContaining("a weir file already"),
    });
  });
});

describe("Envoy's flags", () => {
  it("validate a file, and accept the others with a note", async () => {
    const [good, bad] = await Promise.all([
      weir(["--concurrency", "4", "--mode", "validate", "--config-path", EXAMPLE, "--disable-hot-restart"])
        .ended,
      weir(["--mode=validate", "-c", saveConfig(yamlOf({ root: { surprise: 1 } }))]).ended,
    ]);
    expect(good).toMatchObject({ status: 0, stdout: `configuration '${EXAMPLE}' OK\n` });
    expect(good.stderr).toMatch(/^note: --concurrency: ignored: .*\nnote: --disable-hot-restart: ignored/);
    expect(bad).toMatchObject({ status: 1, stdout: "", stderr: expect.stringContaining("surprise") });
  });

  it("serve a bootstrap that is given inline", async () => {
    const { output } = weir(["--config-yaml", JSON.stringify(bootstrap({ routes: [says("inline")] }))]);
    const url = () => /http:\/\/127\.0\.0\.1:\d+/.exec(output.stdout)?.[0];
    await expect.poll(url).toBeDefined();
    expect((await send(url() ?? "")).text).toBe("inline");
  });

  it("set the log level and the drain time", async () => {
    const { config } = await loadConfig(EXAMPLE);
    applyEnvoyFlags(config, { logLevel: "warning", drainTimeS: 7 });
    expect(config).toMatchObject({ log_level: "warn", drain: { timeout: 7000 } });
  });
});
