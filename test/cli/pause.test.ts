import { setTimeout as sleep } from "node:timers/promises";
import { expect, it, vi } from "vitest";
import { saveConfig } from "../config/files.ts";
import { send } from "../support/client.ts";
import { holdingHost, tally } from "../upstream/support.ts";
import { weir } from "./program.ts";

it("fails no request and ejects no host after it was stopped for longer than its timeout", async () => {
  const hosts = [await holdingHost(), await holdingHost()];
  const config = {
    listen: "127.0.0.1:0",
    admin: false,
    upstreams: { app: { hosts: hosts.map(({ address }) => address) } },
    routes: [{ upstream: "app", timeout: "2s" }],
  };
  const { child, output, ended } = weir(["-c", saveConfig(JSON.stringify(config))]);
  const url = await vi.waitUntil(() => /http:\/\/127\.0\.0\.1:\d+/.exec(output.stdout + output.stderr)?.[0], {
    timeout: 50_000,
  });

  const held = () => hosts.flatMap((host) => host.held);
  const replies = Array.from({ length: 20 }, () => send(url));
  await expect.poll(() => held().length).toBe(20);
  child.kill("SIGSTOP");
  await sleep(2300);
  for (const reply of held().slice(0, 10)) reply.end();
  child.kill("SIGCONT");
  // The other ten are answered only once weir has run its timers.
  await Promise.race(replies);
  for (const reply of held()) reply.end();

  expect(tally((await Promise.all(replies)).map(({ status }) => status))).toEqual({ 200: 20 });
  child.kill("SIGTERM");
  expect((await ended).stdout).not.toContain("host_ejected");
});
