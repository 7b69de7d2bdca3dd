/** One seeded run, and its score. */
import type { Finding } from "../../../gateway/core/finding.ts";
import { Dice } from "./dice.ts";
import { drawFault, drawNoise, type Happening, KINDS, TROUBLE_MS } from "./faults.ts";
import { simulate } from "./simulate.ts";
import { drawWorld } from "./world.ts";

const PAIRS = 0.15;
const CALM_RUN_MS = 90_000;

const nameOf = ({ kind, suspect }: Finding) => `${kind} ${suspect}`;

/** The kinds take turns, so each has a seventh of the incidents. */
export async function incident(series: string, n: number) {
  const dice = new Dice(`${series} incident ${n}`);
  const calmMs = dice.chance(0.6) ? 20_000 + dice.between(0, 2000) : dice.between(20_000, 90_000);
  const kinds = [KINDS[n % KINDS.length], ...(dice.chance(PAIRS) ? [dice.pick(KINDS)] : [])];
  for (;;) {
    const world = drawWorld(dice);
    const faults = kinds.map((kind, i) => drawFault(dice, world, kind, calmMs + i * dice.between(0, 2000)));
    if (!faults.every((fault): fault is Happening => fault !== undefined)) continue;

    const weir = simulate(dice, world, [...faults, ...drawNoise(dice, world, calmMs + TROUBLE_MS)]);
    const isCulprit = (finding: Finding) => faults.some(({ culprit }) => culprit?.includes(nameOf(finding)));
    let earliest: { right: boolean; afterMs: number } | undefined;
    await weir.runTo(calmMs + TROUBLE_MS, () => {
      const [first] = weir.diagnosis.current;
      if (first !== undefined) earliest ??= { right: isCulprit(first), afterMs: weir.clock.time - calmMs };
    });
    const findings = weir.diagnosis.current;
    return {
      n,
      kind: kinds[0],
      rate: world.rate,
      faults,
      findings,
      earliest,
      verdict: findings[0] === undefined ? "silent" : isCulprit(findings[0]) ? "right" : "wrong",
      namesAll: faults.every(({ culprit }) => findings.some((finding) => culprit?.includes(nameOf(finding)))),
      namesInnocent: !findings.every(isCulprit),
    };
  }
}

/** Gives the first finding at any time in the run, if there is one. */
export async function calm(series: string, n: number, lengthMs = CALM_RUN_MS) {
  const dice = new Dice(`${series} calm ${n}`);
  const world = drawWorld(dice);
  const weir = simulate(dice, world, drawNoise(dice, world, lengthMs));
  let finding: Finding | undefined;
  await weir.runTo(lengthMs, () => {
    finding ??= weir.diagnosis.current[0];
  });
  return { n, rate: world.rate, finding };
}
