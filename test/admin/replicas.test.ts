import { isIP } from "node:net";
import { describe, expect, it } from "vitest";
import { discover } from "../../gateway/cli/fleet/discover.ts";
import { weir as program } from "../cli/program.ts";
import { json, mirrored } from "../mirror/support.ts";
import { backend, deadAddress } from "../support/backend.ts";
import { proxyTo } from "../support/gateway.ts";
import { useToken } from "./support.ts";

const nameOf = ({ adminUrl }: { adminUrl: string }) => new URL(adminUrl).host;
const run = (words: string[], ...admins: (string | { adminUrl: string })[]) =>
  program([...words, ...admins.flatMap((it) => ["--admin", typeof it === "string" ? it : it.adminUrl])]);

describe("a name", () => {
  const resolving =
    (...addresses: string[]) =>
    async () =>
      addresses.map((address) => ({ address, family: isIP(address) }));

  async function replicas() {
    const app = await backend();
    const { port } = new URL((await proxyTo(app)).adminUrl);
    await proxyTo(app, { admin: `127.0.0.2:${port}` });
    return port;
  }

  it("stands for all its addresses, and one that is silent is named", async () => {
    useToken();
    const port = await replicas();
    const fleet = await discover([`weir.test:${port}`], resolving("127.0.0.1", "127.0.0.2", "127.0.0.9"));
    const answers = await fleet.ask((replica) => replica.json("/api/mirrors", "mirrors"));
    expect(answers.map(({ replica }) => replica.link("#a"))).toEqual([
      `http://127.0.0.1:${port}/#a`,
      `http://127.0.0.2:${port}/#a`,
    ]);
    expect(fleet.failures).toEqual([
      { replica: `127.0.0.9:${port}`, reason: "did not answer (ECONNREFUSED)" },
    ]);
  });

  it("stays in the Host header, so localhost needs no token", async () => {
    const port = await replicas();
    const fleet = await discover([`localhost:${port}`], resolving("::1", "127.0.0.1", "127.0.0.2"));
    const answers = await fleet.ask((replica) => replica.json("/api/status", "trusted"));
    expect([answers.map(({ body }) => body.trusted), fleet.failures]).toEqual([[true, true], []]);
  });

  it("is one gateway if that answers at both addresses, or in one family alone", async () => {
    const { port } = new URL((await proxyTo(await backend())).adminUrl);
    for (const other of ["::ffff:127.0.0.1", "::1"])
      expect((await discover([`localhost:${port}`], resolving(other, "127.0.0.1"))).several).toBe(false);
    expect((await discover([`localhost:${port}`, `127.0.0.1:${port}`, port])).several).toBe(false);
  });

  it("fails as one gateway does if nothing answers in either family", async () => {
    const port = (await deadAddress()).split(":")[1];
    await expect(discover([`localhost:${port}`], resolving("::1", "127.0.0.9"))).rejects.toThrow(
      `no gateway at http://localhost:${port} (ECONNREFUSED)`,
    );
  });
});

it("weir status and weir why add up the replicas, and show where they disagree", async () => {
  const [bad, good] = [await backend(500), await backend()];
  const settings = { upstream: { outlier: { consecutive_5xx: 1, base_ejection_time: "5m" } } };
  const all = await Promise.all([1, 2, 3].map(() => proxyTo([bad, good], settings)));
  for (const weir of all.slice(0, 2)) {
    for (const _ of [1, 2, 3]) await weir.send();
    await weir.clock.advance(10_000);
    await weir.running.services.diagnosis.working;
  }
  const [a, b, c] = all.map(nameOf);
  const dead = await deadAddress();
  const [status, why] = await Promise.all([
    run(["status"], ...all, dead).ended,
    program(["why"], { WEIR_ADMIN_URL: `${a} ${b} ${c}` }).ended,
  ]);
  expect([status.status, status.stderr]).toEqual([
    1,
    `error: replica ${dead} did not answer (ECONNREFUSED)\n`,
  ]);
  expect(status.stdout).toMatch(new RegExp(`${bad.address} +ejected +2 +2 .*\\[on ${a}, ${b}\\]\n`));
  expect(status.stdout).toMatch(new RegExp(`${bad.address} +in service +0 +0 +- +\\[on ${c}\\]\n`));
  expect(status.stdout).toMatch(new RegExp(`${good.address} +in service +4 +0 +0ms\n`));
  expect(status.stdout).toMatch(/\nmain +6 +0 +2 /);
  expect([why.status, why.stdout.match(/^host /gm)]).toEqual([1, ["host "]]);
  expect(why.stdout).toContain(`seen by 2 of 3 replicas: ${a}, ${b}`);
});

it("weir tap follows all, goes on when one leaves, and counts over all", async () => {
  const app = await backend();
  const [a, b, c] = await Promise.all([1, 2, 3].map(() => proxyTo(app)));
  const tap = run(["tap", "--json", "-n", "2"], a, b, c);
  await expect.poll(() => tap.output.stderr).toContain("waiting");
  await a.send("/a");
  await expect.poll(() => tap.output.stdout).toContain("/a");
  await a.running.close(0);
  await expect.poll(() => tap.output.stderr).toContain(`without ${nameOf(a)}`);
  await b.send("/b");
  const { status, stdout, stderr } = await tap.ended;
  expect(
    stdout
      .trim()
      .split("\n")
      .map((line) => JSON.parse(line)),
  ).toMatchObject([
    { replica: nameOf(a), path: "/a" },
    { replica: nameOf(b), path: "/b" },
  ]);
  expect([status, stderr.match(/^error.*/gm)]).toEqual([1, [`error: replica ${nameOf(a)} closed the tap`]]);
});

it("weir diff judges the sum of the replicas, and fails for one that does not answer", async () => {
  const staging = (reply, { url }) => json({ total: url === "/bad" ? "5" : 5 })(reply);
  const all = await Promise.all(
    [1, 2].map(() => mirrored({ production: json({ total: 5 }), staging }, { compare: true })),
  );
  for (const weir of all) {
    for (const path of ["/", "/", "/", "/", "/bad"]) await weir.send(path);
    await weir.report(5);
  }
  const dead = await deadAddress();
  const gate = ["diff", "--min-samples", "10", "--max-mismatch", "20", "--max-slowdown", "2"];
  const [whole, short] = await Promise.all([
    run([...gate, "--json"], ...all, all[0].adminUrl.replace("127.0.0.1", "localhost")).ended,
    run([...gate, "--format", "junit"], ...all, dead).ended,
  ]);
  expect([whole.status, JSON.parse(whole.stdout)]).toMatchObject([
    0,
    {
      replicas: all.map(nameOf),
      mirrors: [
        { compared: 10, staging: { replies: 10 }, differences: [{ field: "total", count: 2, percent: 20 }] },
      ],
    },
  ]);
  expect(short.status).toBe(1);
  expect(short.stdout).toContain('tests="4" failures="1"');
  expect(short.stdout).toContain(`<failure message="replica ${dead} did not answer`);

  await run(["diff", "--reset"], ...all).ended;
  for (const weir of all) await weir.report(0);
});

it("weir diff still gives CI a report if no gateway answers", async () => {
  const [a, b] = [await deadAddress(), await deadAddress()];
  const [one, two] = await Promise.all([
    run(["diff", "--format", "junit"], a).ended,
    run(["diff", "--format", "markdown"], a, b).ended,
  ]);
  expect([one.status, two.status]).toEqual([1, 1]);
  expect(one.stdout).toContain(`<failure message="no gateway at http://${a}`);
  expect(two.stdout).toMatch(new RegExp(`^## weir diff: failed.*${a} did not answer.*${b} did not`, "s"));
});
