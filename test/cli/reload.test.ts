import { writeFileSync } from "node:fs";
import { describe, expect, it, vi } from "vitest";
import { ConfigFile } from "../../gateway/app/config-file.ts";
import { loadConfig } from "../../gateway/cli/load.ts";
import { ask } from "../../gateway/cli/reader/ask.ts";
import { ConfigReader } from "../../gateway/cli/reader/reader.ts";
import { saveConfig } from "../config/files.ts";
import { spareAddress } from "../server/support.ts";
import { backend } from "../support/backend.ts";
import { send } from "../support/client.ts";
import { gateway } from "../support/gateway.ts";
import { weir } from "./program.ts";

const FREE_PORTS = "listen: 127.0.0.1:0\nadmin: 127.0.0.1:0\n";
const says = (body: string, addresses = FREE_PORTS) => `${addresses}routes: { respond: { body: ${body} } }`;

async function running(content: string, words: string[] = [], env = {}) {
  const file = saveConfig(content);
  const { output, child } = weir(["-c", file, ...words], env);
  const announced = () =>
    child.exitCode === null ? /^.*"listeners".*\n/m.exec(output.stdout)?.[0] : expect.fail(output.stderr);
  const { listeners, admin } = JSON.parse(await vi.waitUntil(announced, { timeout: 50_000 }));
  async function reload(next: string) {
    writeFileSync(file, next);
    return JSON.parse((await send(new URL(admin).origin, "/api/reload", { method: "POST" })).text);
  }
  return { file, url: listeners[0], admin, reload };
}

it("rejects files that would fill its heap, and keeps serving", async () => {
  const { url, file, reload } = await running(says("old"), [], { NODE_OPTIONS: "--max-old-space-size=96" });
  expect((await reload("[".repeat(600_000))).error).toMatch(/:1:\d+: error: this is nested too deeply$/);
  const { error } = await reload(`routes: [${"[],".repeat(2_000_000)}]`);
  expect(error.replace(/\d+ MiB/, "N MiB")).toBe(`${file}: error: reading it takes over N MiB of memory`);
  expect((await send(url)).text).toBe("old");
}, 180_000);

it("goes on serving while it reloads a file of 5,000 routes", async () => {
  const hosts = [(await backend()).address, (await backend()).address];
  const route = (_: unknown, index: number) =>
    `- { match: { prefix: /${index} }, upstream: app, timeout: 700ms }`;
  const upstreams = { app: { hosts } };
  const path = saveConfig(says("small"));
  const reader = new ConfigReader(path, {});
  const file = new ConfigFile(path, () => reader.read());
  await file.read();
  const { running, send, eventsOf } = await gateway({ upstreams, routes: { upstream: "app" } }, { file });
  const routes = Array.from({ length: 5000 }, route).join("\n");
  writeFileSync(path, `${FREE_PORTS}upstreams: ${JSON.stringify(upstreams)}\nroutes:\n${routes}`);

  const statuses: unknown[] = [];
  const reloading = running.reload();
  while (running.lastReload === undefined) {
    statuses.push((await send("/4999")).status);
    // Leaves the CPU to the reader.
    if (statuses.length === 50) await reloading;
  }
  expect(await reloading).toEqual({ applied: true });
  // Read in this process, the file would be in force within a few turns of the event loop.
  expect(statuses).toEqual(new Array(50).fill(200));
  expect([(await send("/4999")).status, eventsOf("config_reloaded")]).toMatchObject([
    200,
    [{ routes: 5000 }],
  ]);
}, 180_000);

it("reloads under node --watch, which has the reader report every module that it loads", async () => {
  const { url, reload } = await running(says("old"), [], { WATCH_REPORT_DEPENDENCIES: "1" });
  expect(await reload(says("new"))).toMatchObject({ applied: true });
  expect((await send(url)).text).toBe("new");
}, 180_000);

it("gives a port that a reload finds busy its line", async () => {
  const { file, reload } = await running(says("old"));
  const { error } = await reload(says("new", `admin: 127.0.0.1:0\nlisten: ${(await backend()).address}\n`));
  expect(error).toContain(`${file}:2:1: error: listen: `);
});

it.each(["- ", "? ", "{", "[{a: "])("refuses endless nesting by %j", async (opener) => {
  await expect(loadConfig(saveConfig(opener.repeat(600_000)))).rejects.toThrow("nested too deeply");
});

describe("another process", () => {
  it("gives the config that this one would, and the same object for a route that is unchanged", async () => {
    const yaml = (body: string) =>
      `routes:\n- { match: { prefix: /a }, respond: { body: "\${PATH}" } }\n- { respond: { body: ${body} } }\n- { respond: {} }`;
    const file = saveConfig(yaml("one"));
    const reader = new ConfigReader(file, {});
    const [here, there] = [await reader.read(), await reader.read()];
    expect(there.config).toStrictEqual(here.config);
    expect([there.warnings, there.origin.substitutions]).toEqual([here.warnings, here.origin.substitutions]);
    expect(there.warnings).toContain(`${file}:4:`);

    writeFileSync(file, yaml("two"));
    const { routes } = (await reader.read()).config;
    expect(routes.map((route, index) => route === there.config.routes[index])).toEqual([true, false, true]);
    expect(routes[1]?.respond?.body).toBe("two");
  });

  it("refuses to read for another version of weir", async () => {
    expect(await ask({ version: "0.0.0", path: saveConfig(says("a")), options: {} })).toMatchObject({
      kind: "refused",
      message: expect.stringContaining("restart it"),
    });
  });
});

describe("--listen and --admin beside a file", () => {
  it("win, through reloads too", async () => {
    const [listen, admin, busy] = [await spareAddress(), await spareAddress(), (await backend()).address];
    const addresses = `listen: ${busy}\nadmin: ${busy}\n`;
    const started = await running(says("old", addresses), ["--listen", listen, "--admin", admin]);
    expect([started.url, new URL(started.admin).host]).toEqual([`http://${listen}`, admin]);
    expect(await started.reload(says("new", "listen: 1\nadmin: false\n"))).toEqual({ applied: true });
    expect((await send(started.url)).text).toBe("new");
  });

  it.each(["{ name: web, address: 1 }", `[{ name: web, address: "\${UNSET}" }]`])(
    "move a lone listener, and keep the rest of it: %s",
    async (listeners) => {
      const file = saveConfig(says("a", `listeners: ${listeners}\n`));
      expect((await loadConfig(file, { listen: "2", admin: "off", env: {} })).config).toMatchObject({
        listeners: [{ name: "web", address: { port: 2 } }],
        admin: null,
      });
    },
  );

  it.each([
    ["listeners: [1, 2]\n", { listen: "3" }, /^error: --listen: the config has 2 listeners/],
    ["", { listen: "no where" }, /^error: --listen: expected an address/],
    ["", { admin: "no where" }, /^error: --admin: expected an address/],
  ])("are named when they are at fault: %j with %j", async (addresses, flags, message) => {
    await expect(loadConfig(saveConfig(says("a", addresses)), flags)).rejects.toThrow(message);
  });
});
