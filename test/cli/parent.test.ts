import { fileURLToPath } from "node:url";
import { expect, it, onTestFinished } from "vitest";
import { start } from "../stack/programs.ts";
import { backend } from "../support/backend.ts";
import { send } from "../support/client.ts";
import { weir } from "./program.ts";

const MAIN = fileURLToPath(new URL("../../gateway/cli/main.ts", import.meta.url));
const ADDRESSES = ["--listen", "0", "--admin", "off"];
const APP = `
const { pid } = require("node:child_process").spawn(process.execPath, process.argv.slice(1), { stdio: "inherit" });
console.log("child", pid);`;

it("drains and exits when its parent is killed", async () => {
  const held = [];
  const { address } = await backend((reply) => void held.push(reply));
  const words = ["--import", "tsx", MAIN, "--exit-with-parent", "--to", address, ...ADDRESSES];
  const app = start(process.execPath, ["-e", APP, "--", ...words]);
  const pid = Number(await app.printed(/child (\d+)\n/));
  onTestFinished(() => void (app.output.includes('"stopped"') || process.kill(pid, "SIGKILL")));
  const reply = send(await app.printed(/listening on (http:[\d/.:]+)/));
  await expect.poll(() => held.length).toBe(1);

  app.child.kill("SIGKILL");
  await app.printed(/"draining"/);
  held[0].end("finished");
  expect((await reply).text).toBe("finished");
  // weir shares these pipes, so they close only once it has gone too.
  expect((await app.ended).output).toContain('"cut_off":0');
});

it("follows the process that it is given, though no one reads its log any more", async () => {
  const app = start("sleep", ["600"]);
  const { address } = await backend(200);
  const { child, output, ended } = weir([
    "--to",
    address,
    ...ADDRESSES,
    "--exit-with-parent",
    `${app.child.pid}`,
  ]);
  await expect.poll(() => output.stdout, { timeout: 60_000 }).toContain("listening on");
  child.stdout.destroy();
  app.child.kill("SIGKILL");
  expect(await ended).toMatchObject({ status: 0, stderr: "" });
});

it("refuses what is no process id", async () => {
  const { status, stderr } = await weir(["run", "--exit-with-parent", "app"]).ended;
  expect([status, stderr]).toEqual([1, expect.stringContaining("Expected a process id")]);
});
