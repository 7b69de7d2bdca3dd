/** The real program, since vitest loads modules in a way of its own. */
import { existsSync, rmSync, symlinkSync, writeFileSync } from "node:fs";
import { dirname, join } from "node:path";
import { expect, it, vi } from "vitest";
import { weir } from "../cli/program.ts";
import { saveConfig } from "../config/files.ts";
import { send } from "../support/client.ts";

const CONFIG = `listen: 127.0.0.1:0
admin: 127.0.0.1:0
routes:
  - respond: 200
    middleware: ./gate.mjs
`;

/** It refuses everyone, and counts them. */
const gate = (word: string) => `let n = 0; export default async (c) => c.text("${word} " + ++n, 403);`;

function folderWith(module: string) {
  const file = saveConfig(CONFIG);
  const beside = (name: string) => join(dirname(file), name);
  writeFileSync(beside("gate.mjs"), module);
  return { file, beside };
}

it("checks that a module is there, without running it", async () => {
  const { file, beside } = folderWith(
    `import { writeFileSync } from "node:fs"; writeFileSync(new URL("ran", import.meta.url), "");`,
  );
  expect((await weir(["check", file]).ended).status).toBe(0);
  expect(existsSync(beside("ran"))).toBe(false);
  rmSync(beside("gate.mjs"));
  const { status, stdout, stderr } = await weir(["check", file]).ended;
  expect(status).not.toBe(0);
  expect(stdout + stderr).toMatch(/:5:\d+: .*gate\.mjs: no such file/s);
}, 120_000);

it("reloads a module that changed, keeps the old one if it is broken, and never lets a request by", async () => {
  const { file, beside } = folderWith(gate("old"));
  const { output, child } = weir(["-c", file]);
  const announced = () =>
    child.exitCode === null ? /^.*"listeners".*\n/m.exec(output.stdout)?.[0] : expect.fail(output.stderr);
  const { listeners, admin } = JSON.parse(await vi.waitUntil(announced, { timeout: 50_000 }));
  const ask = async () => (await send(listeners[0])).text;
  const reload = async (module?: string) => {
    if (module !== undefined) writeFileSync(beside("gate.mjs"), module);
    return JSON.parse((await send(new URL(admin).origin, "/api/reload", { method: "POST" })).text).error;
  };

  expect([await ask(), await reload(), await ask()]).toEqual(["old 1", undefined, "old 2"]);
  expect(await reload("export default (")).toMatch(/:5:\d+: .*gate\.mjs did not load: /s);
  expect(await reload("export const a = 1")).toContain("as its default export");
  expect(await reload('export { default } from "./later.mjs"')).toContain("later.mjs");
  expect(await ask()).toBe("old 3");

  writeFileSync(beside("later.mjs"), gate("new"));
  let over = false;
  const reloaded = reload().finally(() => {
    over = true;
  });
  while (!over) expect(await ask()).toMatch(/^(old|new) /);
  expect(await reloaded).toBeUndefined();
  expect(await ask()).toMatch(/^new /);

  for (const word of ["blue", "green"]) {
    writeFileSync(beside(`${word}.mjs`), gate(word));
    rmSync(beside("gate.mjs"));
    symlinkSync(beside(`${word}.mjs`), beside("gate.mjs"));
    expect([await reload(), await ask()]).toEqual([undefined, `${word} 1`]);
  }
}, 120_000);
