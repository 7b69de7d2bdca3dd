import { Command, InvalidArgumentError } from "commander";

export interface Options {
  rounds: number;
  seconds: number;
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
    .option("-r, --rounds <count>", "interleaved rounds", upTo(100), 5)
    .option("-s, --seconds <count>", "length of one round", upTo(120), 2)
    .option("-c, --contenders <names>", `some of ${contenders.join(",")}`, someOf(contenders))
    .option("-w, --workloads <names>", `some of ${workloads.join(",")}`, someOf(workloads))
    .option("--no-tracing", "leave traces off in every contender")
    .option("--no-compare", "mirror without comparing replies")
    .addHelpText(
      "after",
      `\nSuites:\n${suites.map(({ name, summary }) => `  ${name.padEnd(10)}${summary}`).join("\n")}\n\n` +
        "A quick comparison:\n  npm run bench -- cost -w get -c weir,fastify",
    )
    .parse();
  const unknown = command.args.find((name) => !names.includes(name));
  if (unknown !== undefined) command.error(`error: no suite "${unknown}". Choose from ${names.join(", ")}.`);
  return {
    suites: chosen(suites, command.args.length > 0 ? command.args : undefined),
    options: command.opts<Options>(),
  };
}
