/** A sample of `npm run trial`. It is too small to measure the targets, but it catches a rule that breaks. */
import { expect, it } from "vitest";
import { KINDS } from "./trial/faults.ts";
import { calm, incident } from "./trial/trial.ts";

it("names the culprit first in generated incidents of every kind", async () => {
  const runs = [];
  for (let n = 0; n < 4 * KINDS.length; n++) runs.push(await incident("sample", n));
  const missed = runs.filter(({ verdict }) => verdict !== "right");
  // At 95%, 19 samples in 20 miss no more than three. A broken rule misses a whole kind.
  expect(missed.length, missed.map(({ n }) => n).join()).toBeLessThanOrEqual(3);
  expect(missed.filter(({ verdict }) => verdict === "wrong").length).toBeLessThanOrEqual(1);
});

it("says nothing through generated bursts, blips and harmless reloads", async () => {
  for (let n = 0; n < 10; n++) expect((await calm("sample", n)).finding?.text).toBeUndefined();
});
