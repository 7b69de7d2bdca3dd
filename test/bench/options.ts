import { existsSync } from "node:fs";
import { resolve } from "node:path";
import { Command, InvalidArgumentError } from "commander";

export interface Options {
  rounds: number;
  seconds: number;
  /** Measurements of CPU cost take more rounds than the others, and shorter ones. */
  costRounds: number;
  roundMs: number;
  warmUpMs: number;
  otherNode?: string;
  otherBuild?: string;
  tracing: boolean;
  compare: boolean;
  contenders?: string[];
  workloads?: string[];
}

export interface Suite {
  name: string;
  summary: string;
  run(options: Options): Promise<void>;
}

interface Choices {
  suites: readonly Suite[];
  contenders: readonly string[];
  workloads: readonly string[];
}

const ROUNDS = { cost: 40, quick: 24, other: 5 };
const QUICK = { workloads: ["get"], contenders: ["weir", "envoy"] };

/** Absolute, since contenders run in folders of their own. */
function existing(inside: string, what: string): (text: string) => string {
  return (text) => {
    if (existsSync(resolve(text, inside))) return resolve(text);
    throw new InvalidArgumentError(`Expected ${what}.`);
  };
}

function upTo(max: number): (text: string) => number {
  return (text) => {
    if (/^[1-9]\d*$/.test(text) && Number(text) <= max) return Number(text);
    throw new InvalidArgumentError(`Expected a whole number from 1 to ${max}.`);
  };
}

function someOf(known: readonly string[]): (text: string) => string[] {
  return (text) => {
    const names = text.split(",");
    if (names.every((name) => known.includes(name))) return names;
    throw new InvalidArgumentError(`Choose from ${known.join(", ")}.`);
  };
}

/** The items that a flag named, or all of them when it was not given. */
export function chosen<Item extends { name: string }>(items: readonly Item[], names?: string[]): Item[] {
  return items.filter(({ name }) => names?.includes(name) ?? true);
}

export function readOptions({ suites, contenders, workloads }: Choices): {
  suites: Suite[];
  options: Options;
} {
  const names = suites.map(({ name }) => name);
  const command = new Command("npm run bench --")
    .argument("[suites...]", "the suites to run; all, unless given")
    .option(
      "-r, --rounds <count>",
      `interleaved rounds: ${ROUNDS.cost} for CPU cost, else ${ROUNDS.other}`,
      upTo(1000),
    )
    .option("--round-ms <count>", "length of one round of CPU cost", upTo(10_000), 250)
    .option("--warm-up-ms <count>", "load on Node before its rounds of CPU cost", upTo(120_000), 4000)
    .option("-s, --seconds <count>", "length of any other round", upTo(120), 2)
    .option("-q, --quick", `only the cost of the 1 KiB GET, weir against Envoy, in ${ROUNDS.quick} rounds`)
    .option(
      "--other-node <path>",
      "also measure weir's cost on this Node",
      existing("", "the path of a node program"),
    )
    .option(
      "--other-build <folder>",
      "also measure the cost of this checkout",
      existing("dist/cli/main.js", "a checkout in which npm run build has run"),
    )
    .option("-c, --contenders <names>", `some of ${contenders.join(",")}`, someOf(contenders))
    .option("-w, --workloads <names>", `some of ${workloads.join(",")}`, someOf(workloads))
    .option("--no-tracing", "leave traces off in every contender")
    .option("--no-compare", "mirror without comparing replies")
    .addHelpText(
      "after",
      `\nSuites:\n${suites.map(({ name, summary }) => `  ${name.padEnd(10)}${summary}`).join("\n")}\n\n` +
        "Every cost target:\n  npm run bench -- cost --other-node /opt/node24/bin/node\n" +
        "A change against the code before it:\n  npm run bench -- --quick --other-build ../before",
    )
    .parse();
  const unknown = command.args.find((name) => !names.includes(name));
  if (unknown !== undefined) command.error(`error: no suite "${unknown}". Choose from ${names.join(", ")}.`);
  const { quick, rounds, ...given } = command.opts<
    Omit<Options, "rounds" | "costRounds"> & { quick?: true; rounds?: number }
  >();
  const unlessNamed = quick ? ["cost"] : undefined;
  return {
    suites: chosen(suites, command.args.length > 0 ? command.args : unlessNamed),
    options: {
      ...(quick && QUICK),
      ...given,
      rounds: rounds ?? ROUNDS.other,
      costRounds: rounds ?? (quick ? ROUNDS.quick : ROUNDS.cost),
    },
  };
}
