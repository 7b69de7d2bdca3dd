/** Real files from public repositories. They name real hosts, so they are only ever loaded. */
import { readdirSync, readFileSync } from "node:fs";
import { join } from "node:path";
import { expect, it } from "vitest";
import { loadConfig } from "../../../gateway/cli/load.ts";
import type { ConfigError } from "../../../gateway/config/problems.ts";
import { weir } from "../../cli/program.ts";
import { describeWith } from "../../support/needs.ts";
import { bothModels } from "./files.ts";

/** By the end of the file's name: what the refusal says, and what stands on the line that it points at. */
const REASONS = {
  lua: [/lua\.v3\.Lua\) can guard access/, "lua"],
  xds: [/does not speak xDS/, "dynamic_resources"],
  "global-ratelimit": [/does not have envoy\.filters\.http\.ratelimit$/, "ratelimit"],
  wasm: [/http\.wasm can guard access/, "wasm"],
  "client-ssl-auth": [/client_ssl_auth can guard access/, "client_ssl_auth"],
  "tcp-proxy": [/does not have envoy\.filters\.network\.tcp_proxy/, "tcp_proxy"],
} as const;

/** Those in the folder `beyond` that weir has since come to run. */
const REACHED = ["ext-authz", "jwt-authn", "rbac", "grpc-web"];

describeWith(["shared"], "real Envoy files", ({ shared }) => {
  const filesIn = (folder: string) =>
    readdirSync(join(shared, "envoy-configs", folder)).map(
      (name) => [name, join(shared, "envoy-configs", folder, name)] as const,
    );
  const [http, beyond] = [filesIn("http"), filesIn("beyond")];
  const named = (files: typeof http, end: string) =>
    files.find(([name]) => name.endsWith(`--${end}.yaml`))?.[1] ?? "";

  it("are 30 within reach and 10 beyond", () => {
    expect([http.length, beyond.length]).toEqual([30, Object.keys(REASONS).length + REACHED.length]);
  });

  it.each([...http, ...REACHED.map((end) => [end, named(beyond, end)] as const)])(
    "accepts %s, and converts it to the same model",
    async (_, file) => {
      const { direct, converted } = await bothModels(file);
      expect(direct.rules).toBe("envoy");
      expect(converted).toEqual(direct);
    },
  );

  it.each(Object.entries(REASONS))("refuses %s for that reason, at its line", async (end, [reason, word]) => {
    const file = named(beyond, end);
    const { problems = [] } = (await loadConfig(file, { files: false }).catch(
      (error) => error,
    )) as ConfigError;
    const { line = 0 } = problems.find(({ message }) => reason.test(message)) ?? {};
    expect(readFileSync(file, "utf8").split("\n")[line - 1]).toContain(word);
  });

  it("gives the same verdicts through weir check --no-files", async () => {
    const [accepted, refused] = await Promise.all(
      [named(http, "edge-best-practice"), named(beyond, "wasm")].map(
        (file) => weir(["check", "--no-files", file]).ended,
      ),
    );
    expect(accepted).toMatchObject({ status: 0, stdout: expect.stringContaining("is valid") });
    expect(accepted?.stderr).toMatch(/yaml:\d+:\d+: note: overload_manager\.actions: ignored/);
    expect(refused).toMatchObject({ status: 1, stderr: expect.stringContaining("wasm can guard access") });
  });
});
