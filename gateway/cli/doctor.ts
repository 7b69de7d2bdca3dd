import { type Command, InvalidArgumentError, Option } from "commander";
import { inert, inertJson } from "../core/escape.ts";
import { type Paint, painter } from "../core/text.ts";
import type { Flags } from "./doctor/stack.ts";
import type { Result } from "./doctor/verdict.ts";

const MAX_WAIT_SECONDS = 3600;
const STYLES = { ok: "green", warn: "yellow", fail: "red", skip: "dim" } as const;
const LINK_WIDTH = 14;
const INDENT = " ".repeat(6 + LINK_WIDTH);

export function registerDoctor(program: Command): void {
  program
    .command("doctor")
    .description("check a running stack link by link, and exit 1 if one is broken")
    .argument("[folder]", "the stack's folder, for its ports and its .env", ".")
    .option("--test-alert", "also send an alert to the receiver")
    .addOption(new Option("--admin <url>", "weir's admin port").env("WEIR_ADMIN_URL"))
    .option("--listener <url>", "where clients reach weir, or off")
    .option("--prometheus <url>", "Prometheus, or off")
    .option("--alertmanager <url>", "Alertmanager, or off")
    .option("--grafana <url>", "Grafana, or off")
    .option("--tempo <url>", "Tempo's query port, or off (default: through Grafana)")
    .option("--wait <seconds>", "how long a scrape, a trace or an alert may take to arrive", seconds, 20)
    .option("--json", "print JSON")
    .action(doctor);
}

function seconds(text: string): number {
  const value = Number(text.replace(/(?<=\d)s$/, "") || Number.NaN);
  if (value >= 0 && value <= MAX_WAIT_SECONDS) return value;
  throw new InvalidArgumentError(`It takes seconds, from 0 to ${MAX_WAIT_SECONDS}.`);
}

async function doctor(folder: string, flags: Flags & { json?: boolean }): Promise<void> {
  const [{ findStack }, { examine }] = await Promise.all([
    import("./doctor/stack.ts"),
    import("./doctor/examine.ts"),
  ]);
  const paint = painter(process.stdout.hasColors?.() ?? false);
  const results: Result[] = [];
  for await (const result of examine(findStack(folder, flags, process.env))) {
    results.push(result);
    if (!flags.json) console.log(lines(result, paint));
  }
  const ok = results.every(({ status }) => status !== "fail");
  if (!ok) process.exitCode = 1;
  console.log(flags.json ? inertJson(JSON.stringify({ ok, checks: results }, null, 2)) : summary(results));
}

function lines({ link, status, text, fix }: Result, paint: Paint): string {
  const line = `${paint(STYLES[status], status.padEnd(6))}${link.padEnd(LINK_WIDTH)}${inert(text)}`;
  return fix === undefined ? line : `${line}\n${INDENT}${paint("bold", "Fix:")} ${inert(fix)}`;
}

function summary(results: Result[]): string {
  const having = (wanted: Result["status"]): string =>
    [...new Set(results.filter(({ status }) => status === wanted).map(({ link }) => link))].join(", ");
  const sentences = [
    having("fail") ? `Broken: ${having("fail")}.` : "No broken link found.",
    having("warn") && `Look at: ${having("warn")}.`,
    having("skip") && `Not checked: ${having("skip")}.`,
  ];
  return `\n${sentences.filter(Boolean).join(" ")}`;
}
