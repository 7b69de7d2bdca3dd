import { expect, it, vi } from "vitest";
import { weir as program } from "../cli/program.ts";
import { gateFailures, json, mirrored } from "./support.ts";

const DEFAULTS = { maxMismatch: 1, minSamples: 100 };

it.each([
  [100, 1, 0, []],
  [100, 2, 0, ["2 of 100 (2%) differ, more than the 1% allowed"]],
  [100_000, 1001, 0, ["1001 of 100000 (1%) differ, more than the 1% allowed"]],
  [99, 0, 0, ["99 compared, fewer than the 100 needed"]],
  [150, 0, 50, ["50 of 200 (25%) differ or got no comparable reply from staging, more than the 1% allowed"]],
])(
  "the gate, at %i compared, %i mismatched and %i unanswered, objects: %j",
  (compared, mismatched, staging_failed, reasons) => {
    const report = {
      route: "a",
      upstream: "b",
      compared,
      mismatched,
      skip_reasons: { staging_failed },
      overdue: 0,
    };
    expect(gateFailures([report], DEFAULTS)).toEqual(reasons.map((reason) => `a → b: ${reason}`));
  },
);

it("the gate stays shut when nothing compares", () => {
  expect(gateFailures([], DEFAULTS)).toEqual(['no route has a mirror with "compare"']);
});

it("weir diff names the regression, gates on it, and resets", async () => {
  const staging = (reply, { url }) => json({ total: url === "/bad" ? "5" : 5 })(reply);
  const weir = await mirrored({ production: json({ total: 5 }), staging }, { compare: true });
  const diff = (...words) => program(["diff", "--admin", weir.adminUrl, ...words]).ended;
  const waiting = diff("--wait", "50s", "--min-samples", "4", "--max-mismatch", "25%", "--json");
  for (const path of ["/", "/", "/", "/bad"]) await weir.send(path);
  await weir.report(4);

  const [lenient, strict, mistyped] = await Promise.all([waiting, diff(), diff("--max-mismatch", "lots")]);
  expect([lenient.status, JSON.parse(lenient.stdout).passed]).toEqual([0, true]);
  expect(strict.status).toBe(1);
  expect(strict.stdout).toMatch(/total {2}changed type in 1 \(25%\)\n +production +5\n +staging +"5"\n/);
  expect(strict.stdout).toContain("FAIL main → staging: 4 compared, fewer than the 100 needed");
  expect(strict.stdout).toContain("FAIL main → staging: 1 of 4 (25%) differ");
  expect(mistyped).toMatchObject({
    status: 1,
    stderr: expect.stringContaining("a percentage from 0 to 100"),
  });

  expect(await diff("--reset")).toMatchObject({ status: 0, stdout: "Reset 1 report.\n" });
  await weir.report(0);
});

it.each([
  ["too large", json(`"${"x".repeat(2000)}"`)],
  ["too deep", json(`${"[".repeat(65)}${"]".repeat(65)}`)],
  ["in an unknown encoding", json("{}", 200, { "content-encoding": "lzma" })],
  ["a stream", json("{}", 200, { "content-type": "text/event-stream" })],
  ["a 304 that nobody asked for", 304],
])("the gate stays shut when some of staging's replies alone are %s", async (_, odd) => {
  const staging = (reply, { url }) =>
    url === "/" ? json({})(reply) : odd === 304 ? reply.writeHead(304).end() : odd(reply);
  const weir = await mirrored(
    { production: json({}), staging },
    { compare: { max_body: 1000, headers: [] } },
  );
  for (const path of ["/", "/odd"]) await weir.send(path);
  expect(gateFailures([await weir.report(2)], { maxMismatch: 1, minSamples: 1 })).toEqual([
    expect.stringContaining("1 of 2 (50%)"),
  ]);
});

it("a changed header is reported although the bodies cannot be compared", async () => {
  const big = `"${"x".repeat(2000)}"`;
  const staging = json(big, 200, { "content-type": "text/html" });
  const weir = await mirrored({ production: json(big), staging }, { compare: { max_body: 1000 } });
  await weir.send();
  expect(await weir.report()).toMatchObject({
    mismatched: 1,
    differences: [{ field: "header:content-type" }],
  });
});

it("weir diff waits for the copies that staging sits on, where they decide the verdict", async () => {
  const held = [];
  const staging = (reply, { url }) => (url === "/" ? json({})(reply) : held.push(reply));
  const weir = await mirrored({ production: json({}), staging }, { compare: true });
  for (const path of ["/", "/", "/slow", "/hang"]) await weir.send(path);
  await expect.poll(() => held.length).toBe(2);
  expect(gateFailures([await weir.report(2)], { maxMismatch: 1, minSamples: 2 })).toEqual([
    "main → staging: staging has yet to answer 2 copies, enough to take it past the 1% allowed",
  ]);

  const reads = vi.spyOn(weir.running.services.comparisons, "report");
  const { ended } = program(["diff", "--admin", weir.adminUrl, "--min-samples", "2"]);
  await expect.poll(() => reads.mock.calls.length, { timeout: 30_000 }).toBeGreaterThan(0);
  json({})(held[0]);
  await weir.report(3);
  await weir.clock.advance(15_000);
  expect(await ended).toMatchObject({ status: 1, stdout: expect.stringContaining("1 of 4 (25%)") });
});
