/** The story of docs/guides/release.md, with the real command and clock. */
import { Agent } from "node:http";
import { setTimeout as sleep } from "node:timers/promises";
import { expect, it, onTestFinished } from "vitest";
import { parseConfig } from "../../gateway/config/parse.ts";
import { systemClock } from "../../gateway/core/clock.ts";
import { weir } from "../cli/program.ts";
import { backend } from "../support/backend.ts";
import { send } from "../support/client.ts";
import { gateway } from "../support/gateway.ts";

const USERS = 200;
const CLIENTS = 4;

/** One host of a build. It takes a moment, so that every step meets running requests. */
function build(name: string, total: unknown = 5, status = 200) {
  const headers = { "content-type": "application/json", "x-build": name };
  return backend((reply) =>
    setTimeout(() => reply.writeHead(status, headers).end(JSON.stringify({ total })), 5),
  );
}

/** Each user's requests alternate between the gateways, as they would behind a load balancer. */
function load(urls: string[]) {
  const agent = new Agent({ keepAlive: true });
  const replies: { user: number; status: number | string; build: string }[] = [];
  let sent = 0;
  let awaited = 0;
  let stopped = false;
  const clients = Array.from({ length: CLIENTS }, async () => {
    while (!stopped) {
      const nth = sent++;
      const user = nth % USERS;
      const url = urls[(user + Math.floor(nth / USERS)) % urls.length];
      const { status, headers } = await send(url, "/orders", {
        agent,
        headers: { cookie: `sid=u${user}` },
      }).catch((error) => ({ status: String(error), headers: {} }));
      replies[nth] = { user, status, build: headers["x-build"] };
      // Between the steps, a lighter load leaves the processor to the commands.
      if (sent >= awaited) await sleep(50);
    }
  });
  async function stop() {
    stopped = true;
    await Promise.all(clients);
    agent.destroy();
  }
  onTestFinished(stop);
  /** The replies to the next requests, once all earlier ones have ended too. */
  async function next(count: number) {
    const from = sent;
    awaited = from + count;
    const ended = () => replies.slice(0, from + count).filter(Boolean).length;
    await expect.poll(ended, { timeout: 60_000 }).toBe(from + count);
    return replies.slice(from, from + count);
  }
  return { replies, next, stop };
}

it("a release goes from a mirror to all traffic on two gateways, and only the bad canary fails requests", async () => {
  const old = [await build("old"), await build("old")];
  const [drifted, staged] = [await build("staging", "5"), await build("staging")];
  const [bad, good] = [await build("bad", 5, 500), await build("good")];
  const config = (next: { address: string }, route: object) => ({
    listen: "127.0.0.1:0",
    admin: "127.0.0.1:0",
    upstreams: { stable: { hosts: old.map(({ address }) => address) }, next: { hosts: [next.address] } },
    routes: [{ name: "orders", ...route }],
  });
  const mirror = { upstream: "stable", mirror: { upstream: "next", methods: ["GET"], compare: true } };
  const split = (weight: number) => ({
    split: [
      { upstream: "stable", weight: 100 - weight },
      { upstream: "next", weight },
    ],
    split_by: "cookie:sid",
    split_guard: { baseline: "stable" },
  });

  const replica = () => gateway(config(drifted, mirror), { clock: systemClock, random: Math.random });
  const gateways = [await replica(), await replica()];
  const command = (...words: string[]) =>
    weir(words, { WEIR_ADMIN_URL: gateways.map(({ adminUrl }) => adminUrl).join(" ") }).ended;
  const deploy = (...change: Parameters<typeof config>) =>
    Promise.all(gateways.map(({ running }) => running.apply(parseConfig(config(...change)))));
  const traffic = load(gateways.map(({ url }) => url));
  const builds = (replies: { build: string }[]) => new Set(replies.map(({ build }) => build));

  // The gate stops a build whose replies differ, and lets its repair through.
  const gate = () => command("diff", "--wait", "50s", "--max-slowdown", "100");
  expect(await gate()).toMatchObject({ status: 1, stdout: expect.stringContaining("total  changed type") });
  await deploy(staged, mirror);
  await traffic.next(0);
  await expect.poll(() => drifted.sockets.size).toBe(0);
  expect((await command("diff", "--reset")).status).toBe(0);
  expect(await gate()).toMatchObject({ status: 0, stdout: expect.stringContaining("PASS") });

  // At 10%, each gateway withdraws a canary that fails.
  await deploy(bad, split(10));
  // In two rounds, every user reaches both gateways.
  await traffic.next(2 * USERS);
  expect(builds(await traffic.next(USERS))).toEqual(new Set(["old"]));
  expect((await command("status")).stdout).toContain("next is withdrawn from route orders");

  // New hosts bring it back. A user stays on one build, whichever gateway answers.
  await deploy(good, split(10));
  const tenth = await traffic.next(2 * USERS);
  const usersOf = (name: string) =>
    new Set(tenth.filter(({ build }) => build === name).map(({ user }) => user));
  const [early, late] = [usersOf("good"), usersOf("old")];
  expect(early.size + late.size).toBe(USERS);
  expect(Math.abs(early.size / USERS - 0.1)).toBeLessThan(0.06);

  await deploy(good, split(100));
  expect(builds(await traffic.next(USERS))).toEqual(new Set(["good"]));

  // The old hosts are drained, and can then be stopped.
  expect((await command("drain", old[0].address)).status).toBe(0);
  expect((await command("drain", old[1].address, "--yes")).status).toBe(0);
  await expect.poll(() => old.map(({ sockets }) => sockets.size)).toEqual([0, 0]);
  await Promise.all(old.map(({ close }) => close()));
  await traffic.next(USERS);
  await traffic.stop();

  const failed = traffic.replies.filter(({ status }) => status !== 200);
  expect(builds(failed)).toEqual(new Set(["bad"]));
  expect(failed.length).toBe(bad.seen.length);
  expect(failed.length).toBeLessThan(20 * gateways.length);
}, 240_000);
