import { expect, it } from "vitest";
import { objections } from "../../gateway/policies/mirror/report/gate.ts";
import { weir as program } from "../cli/program.ts";
import { json, mirrored } from "./support.ts";

const DEFAULTS = { maxMismatch: 1, minSamples: 100 };

it.each([
  [100, 1, 0, []],
  [100, 2, 0, ["2 of 100 (2%) differ, more than the 1% allowed"]],
  [100_000, 1001, 0, ["1001 of 100000 (1%) differ, more than the 1% allowed"]],
  [99, 0, 0, ["99 compared, fewer than the 100 needed"]],
  [150, 0, 50, ["50 of 200 (25%) differ or got no whole reply from staging, more than the 1% allowed"]],
])(
  "the gate, at %i compared, %i mismatched and %i unanswered, objects: %j",
  (compared, mismatched, staging_failed, reasons) => {
    const report = { route: "a", upstream: "b", compared, mismatched, skip_reasons: { staging_failed } };
    expect(objections([report], DEFAULTS)).toEqual(reasons.map((reason) => `a → b: ${reason}`));
  },
);

it("the gate stays shut when nothing compares", () => {
  expect(objections([], DEFAULTS)).toEqual(['no route has a mirror with "compare"']);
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
