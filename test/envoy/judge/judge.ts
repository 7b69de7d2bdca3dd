/** Turns a table of scenarios into tests. weir is held to each expectation; with Envoy at hand, to all that Envoy did. */
import { afterAll, beforeAll, describe, expect, it } from "vitest";
import { describeWith } from "../../support/needs.ts";
import { setUp, type Transcript } from "./play.ts";
import { startEnvoy, startWeir } from "./proxies.ts";
import type { Difference, Expectation, Scenario } from "./scenario.ts";

/** The parts of `actual` that `expected` names. A number stands for a reply's status, or for a list's length. */
function project(actual: unknown, expected: unknown): unknown {
  if (typeof actual !== "object" || actual === null) return actual;
  if (typeof expected === "number")
    return Array.isArray(actual) ? actual.length : (actual as { status: number }).status;
  if (Array.isArray(expected))
    return Array.isArray(actual) ? actual.map((item, i) => project(item, expected[i])) : actual;
  if (expected?.constructor !== Object) return actual;
  return Object.fromEntries(
    Object.entries(expected).map(([key, part]) => [key, project(Reflect.get(actual, key), part)]),
  );
}

function check(transcript: Transcript, { got, saw, checks, flags, lines, stats }: Expectation) {
  const expected = Object.fromEntries(
    Object.entries({ got, saw, checks, flags, lines, stats }).filter(([, part]) => part),
  );
  expect(expected, "a scenario must expect something").not.toEqual({});
  const actual = {
    ...transcript,
    flags: transcript.lines.map((line) => String(line).split(" ")[1]),
    stats: Object.fromEntries(Object.keys(stats ?? {}).map((name) => [name, transcript.stats[name] ?? 0])),
  };
  expect(project(actual, expected)).toEqual(expected);
}

/** The spelling of header names is a difference with a scenario of its own. */
const comparable = (transcript: Transcript) =>
  JSON.parse(JSON.stringify(transcript, (key, value) => (key === "names" ? undefined : value)));

function transcriptOf(result: Transcript | Error | undefined) {
  if (result instanceof Error) throw result;
  return result as Transcript;
}

export function judge(topic: string, rows: readonly (Scenario | Difference)[]) {
  describe(topic, () => {
    let table: Awaited<ReturnType<typeof setUp>>;
    let byWeir: Promise<(Transcript | Error)[]> | undefined;
    const weir = () => (byWeir ??= table.run(startWeir));
    beforeAll(async () => {
      table = await setUp(rows);
    });
    afterAll(() => table.close());

    describe("weir", () => {
      beforeAll(weir);
      for (const [index, row] of rows.entries())
        it(row.name, async () => check(transcriptOf((await weir())[index]), "weir" in row ? row.weir : row));
    });

    describeWith(["envoy"], "beside Envoy", ({ envoy }) => {
      let byEnvoy: (Transcript | Error)[];
      beforeAll(async () => {
        byEnvoy = await table.run((file) => startEnvoy(envoy, file));
      });
      for (const [index, row] of rows.entries()) {
        it(row.name, async () => {
          const reference = transcriptOf(byEnvoy[index]);
          check(reference, "envoy" in row ? row.envoy : row);
          if (!("envoy" in row))
            expect(comparable(transcriptOf((await weir())[index]))).toEqual(comparable(reference));
        });
      }
    });
  });
}
