import { setTimeout } from "node:timers/promises";
import { describe, expect, it, onTestFinished } from "vitest";
import { startSurroundings } from "../../gateway/demo/around.ts";
import { startBackends } from "../../gateway/demo/backends.ts";
import { ROUND_SECONDS, startDemo } from "../../gateway/demo/demo.ts";
import { weir } from "../cli/program.ts";
import { backend } from "../support/backend.ts";
import { send } from "../support/client.ts";
import { ManualClock } from "../support/clock.ts";

function recorder() {
  const output = {
    text: "",
    colour: false,
    write(text: string) {
      output.text += text;
    },
  };
  return output;
}

/** The demo on a manual clock, which waits at each beat for what the last one set off. */
async function demo() {
  const clock = new ManualClock();
  const output = recorder();
  const options = { listen: "127.0.0.1:0", admin: "127.0.0.1:0", command: "weir", output };
  const { gateway, close } = await startDemo(options, { clock, random: () => 0 });
  onTestFinished(close);
  const { inFlight, exchanges } = gateway.services.records;
  const ended = [];
  exchanges.subscribe((exchange) => ended.push(exchange));

  /** For each suspect, the seconds at which `weir why` would have named it. */
  const named = new Map<string, number[]>();

  async function playUntil(second: number) {
    while (clock.now() < second * 1000) {
      await clock.advance(100);
      const now = clock.now() / 1000;
      const beats = Math.round(now * 10);
      const scrapes = 5 * Math.min(Math.max(0, beats - 399), 160);
      const sent = 2 * beats + scrapes + (now >= 80 ? 1 : 0) + (now >= 104 ? 3 : 0);
      // Only the stalled search and the exports wait for the clock.
      const waits = ({ exchange }) =>
        (exchange.route === "search" && now === 100 && exchange.attempts.length > 0) ||
        (exchange.route === "export" && now < 106);
      while (ended.length + [...inFlight].filter(waits).length < sent) await setTimeout(1);
      // The host has to have the search before the hedge is due.
      if (now === 100) await expect.poll(() => clock.pending()).toContain(1000);
      if (now === 56 || now === 72) await expect.poll(() => gateway.lastReload?.time).toBe(clock.wall());
      await gateway.services.diagnosis.working;
      for (const { kind, suspect, upstream } of gateway.services.diagnosis.current) {
        const name = `${kind} ${kind === "host" ? `of ${upstream}` : suspect}`;
        named.set(name, [...(named.get(name) ?? []), now]);
      }
    }
  }
  return { gateway, output, ended, named, playUntil };
}

describe("the demo", () => {
  it("tells each of its stories once, and quotes the culprits that weir finds", async () => {
    const { gateway, output, ended, named, playUntil } = await demo();
    const labels = () => output.text.match(/(?<=^ \d:\d\d {4})\w+/gm);
    expect(output.text).toContain(`Console   ${gateway.adminUrl}`);
    expect(output.text).toContain(`weir why --admin ${gateway.adminUrl}`);

    await playUntil(8);
    expect((await send(gateway.adminUrl, "/api/why")).text).toMatch(/birch \([\d.:]+\) of data is ejected/);

    await playUntil(23);
    expect(labels()).toEqual(["retried", "ejected", "ejected", "restored"]);
    expect(output.text).toMatch(/retried +GET \/unstable-data: 503 from \w+, then 200 from \w+/);
    expect(output.text).toContain("birch of data is ejected for 5s: 3 failures in a row (503, 503, 503)");

    const inConsole = await send(gateway.adminUrl, `/api/requests/${ended.at(-1).id}`);
    expect(inConsole.text).toMatch(/"log(_line)?":\s*"/);

    await playUntil(ROUND_SECONDS - 1);
    expect(labels().slice(4)).toEqual([
      ...["failed", "why", "limited", "why", "why"],
      ...["differs", "cached", "fallback", "fallback", "ejected", "restored"],
      ...["token", "hedged", "cancelled"],
    ]);
    expect(output.text).toMatch(/differs +items\[\*\]\.level in \d+ of \d+ replies: [\d.]+ became "[\d.]+"/);
    expect(output.text).toMatch(/why +Since .* of GET \/rivers\/\{id\}\/history fail with 500/);
    expect(output.text).toMatch(/why +Since .* scraper sends/);
    expect(output.text).toMatch(/why +Since .* changed routes\.rivers\.rewrite .*\/v2\/rivers/);
    // Nothing else is ever named, and each culprit is from its first finding until its scene has ended.
    const scenes = {
      "host of data": [4, 14],
      "endpoint GET /rivers/{id}/history": [24, 37],
      "caller scraper": [40, 56],
      "change routes.rivers.rewrite": [56, 72],
      "host of weather": [80, 88],
    };
    expect(new Set(named.keys())).toEqual(new Set([...Object.keys(scenes), "staging items[*].level"]));
    for (const [name, [from, to]] of Object.entries(scenes)) {
      const times = named.get(name);
      const [first, last] = [times[0], times.at(-1)];
      expect([first - from <= 8, last >= to, last - to <= 20], `${name}: ${first} to ${last}`).not.toContain(
        false,
      );
      expect(times, name).toHaveLength(Math.round((last - first) * 10) + 1);
    }
    expect(output.text).toContain(`weir diff --admin ${gateway.adminUrl}`);
    const { upstreams } = JSON.parse((await send(gateway.adminUrl, "/api/upstreams")).text);
    expect(upstreams[0].hosts.map(({ name }) => name)).toEqual(["alder", "birch", "cedar"]);
    expect(output.text).toContain("401 from vault, then 200 from vault with a new token");
    expect(output.text).toContain("requests cancelled through the admin API: 3");
    expect(output.text.split("\n").length).toBeLessThan(50);
    // No client sees a failure, but for those that the script stages on the rivers.
    const unstaged = ended.filter(({ route }) => route !== "rivers");
    expect(new Set(unstaged.map(({ status, cause }) => cause ?? status))).toEqual(
      new Set([200, "rate_limited", "cancelled"]),
    );
  });

  it("never flakes on a repaired host, whose probe must succeed", async () => {
    const { hosts, troubles, close } = await startBackends(new ManualClock());
    onTestFinished(close);
    troubles.victim = hosts[1].name;
    const statuses = async ({ address }) => {
      const replies = Array.from({ length: 5 }, () => send(`http://${address}`, "/unstable-data"));
      return (await Promise.all(replies)).map(({ status }) => status).sort();
    };
    expect(await statuses(hosts[0])).toEqual([200, 200, 200, 200, 503]);
    expect(await statuses(hosts[1])).toEqual([200, 200, 200, 200, 200]);
  });

  it.each(["--listen", "--admin"])("names %s when its port is busy, and exits", async (flag) => {
    const { address } = await backend();
    const { status, stderr } = await weir(["demo", "--listen", "0", "--admin", "0", flag, address]).ended;
    expect(status).toBe(1);
    expect(stderr).toContain(`${flag}: ${address} is in use`);
    expect(stderr).toContain(`${flag} 0 picks a free one`);
  });

  it("serves the request that it suggests, and stops on Ctrl-C", async () => {
    const { child, output, ended } = weir(["demo", "--listen", "0", "--admin", "0"]);
    await expect.poll(() => output.stdout).toContain("Clients send");
    const { origin, pathname } = new URL(/curl -i (\S+)/.exec(output.stdout)[1]);
    expect((await send(origin, pathname)).status).toBe(200);
    child.kill("SIGINT");
    expect(await ended).toMatchObject({ status: 0, stderr: "" });
  });
});

describe("the demo around another gateway", () => {
  it("sends no traffic until the gateway is ready", async () => {
    const listener = await backend(200);
    let ready = false;
    const admin = await backend((reply) => reply.writeHead(ready ? 200 : 503).end());
    weir(["demo", "--around", `http://${listener.address}`, "--admin", admin.address, "--backends", "0"]);
    await expect.poll(() => admin.seen.length).toBeGreaterThan(2);
    expect(listener.seen).toEqual([]);
    ready = true;
    await expect.poll(() => listener.seen.map(({ url }) => url)).toContain("/stable-data");
  });

  it("names the flag that holds a bad address", async () => {
    const { status, stderr } = await weir(["demo", "--around", "weir:10000"]).ended;
    expect([status, stderr]).toEqual([1, expect.stringContaining("--around: expected a URL")]);
  });

  it("prints alerts as text, and refuses what is no notice", async () => {
    const output = recorder();
    const { backends, close } = await startSurroundings(
      { host: "127.0.0.1", port: 0 },
      output,
      new ManualClock(),
    );
    onTestFinished(close);
    const post = async (body: string) =>
      (await send(`http://${backends.all[6].address}`, "/alerts", { method: "POST", body })).status;
    const alert = { status: "firing", labels: { alertname: "Hot" }, annotations: { summary: "\x1b[2J" } };

    expect(await post(JSON.stringify({ alerts: [alert] }))).toBe(200);
    expect([await post("{"), await post('{"alerts":1}'), await post(" ".repeat(2 << 20))]).toEqual([
      400, 400, 413,
    ]);
    expect(output.text).toBe(" 0:00    alert     Hot: \\u001b[2J.\n");
  });
});
