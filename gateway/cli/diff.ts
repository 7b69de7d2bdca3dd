import { setTimeout as sleep } from "node:timers/promises";
import { type Command, InvalidArgumentError, Option } from "commander";
import { inert, inertJson } from "../core/escape.ts";
import { painter, plural } from "../core/text.ts";
import {
  type Check,
  describePass,
  gateChecks,
  isUndecided,
  needsSamples,
  reasonsOf,
  type Thresholds,
} from "../policies/mirror/report/gate.ts";
import { reportJunit } from "../policies/mirror/report/junit.ts";
import { reportMarkdown } from "../policies/mirror/report/markdown.ts";
import { mergeReports } from "../policies/mirror/report/merge.ts";
import { reportText } from "../policies/mirror/report/text.ts";
import type { MirrorReport, MirrorsReply } from "../policies/mirror/report/types.ts";
import { AdminError } from "./admin-client.ts";
import { type AdminOptions, adminCommand, waitMs } from "./fleet/command.ts";
import { describeFailure, type Fleet } from "./fleet/fleet.ts";

const POLL_MS = 500;
/** Outlasts a mirror's default `timeout`, which settles every copy one way or the other. */
const OVERDUE_MS = 20_000;

interface DiffOptions extends AdminOptions, Thresholds {
  route?: string;
  wait?: string;
  reset?: boolean;
  format: "text" | "json" | "markdown" | "junit";
}

export function registerDiff(program: Command): void {
  adminCommand(program, "diff", diff, reportNoAnswer)
    .description("show how staging's replies differ from production's, and exit 1 unless they agree")
    .option("--max-mismatch <percent>", "the share of replies that may differ", parsePercent, 1)
    .option("--min-samples <count>", "the comparisons that each route needs", parseCount, 100)
    .option(
      "--max-slowdown <factor>",
      "also fail if staging takes more than this many times as long",
      parseFactor,
    )
    .option("--route <name>", "only this route")
    .option("--wait <duration>", "wait up to this long for enough samples, such as 5m")
    .addOption(
      new Option("--format <format>", "how to print the report")
        .choices(["text", "json", "markdown", "junit"])
        .default("text")
        .conflicts("json"),
    )
    .addOption(
      new Option("--reset", "empty the report, as after a deploy").conflicts([
        "wait",
        "maxMismatch",
        "minSamples",
        "maxSlowdown",
        "format",
      ]),
    );
}

async function diff(fleet: Fleet, options: DiffOptions): Promise<void> {
  const query = new URLSearchParams(options.route === undefined ? {} : { route: options.route });
  if (options.reset) return reset(fleet, query, options);

  if (fleet.several || options.maxSlowdown !== undefined) query.set("timings", "true");
  const mirrors = await settledReports(fleet, query, options);
  const checks = [
    ...gateChecks(mirrors, options),
    ...fleet.failures.map((failure) => ({
      subject: failure.replica,
      name: "answers",
      failure: describeFailure(failure),
    })),
  ];
  if (reasonsOf(checks).length > 0) process.exitCode = 1;
  console.log(render(fleet, mirrors, checks, options));
}

/** CI shows the report, and takes a missing one for a broken job, or for no tests at all. */
function reportNoAnswer(reasons: readonly string[], options: DiffOptions): void {
  if (options.format === "markdown") console.log(reportMarkdown([], reasons, options, undefined));
  if (options.format === "junit")
    console.log(reportJunit([{ subject: "gateway", name: "answers", failure: reasons.join("; ") }]));
}

async function reset(fleet: Fleet, query: URLSearchParams, { json }: DiffOptions): Promise<void> {
  const mirrors = await reports(fleet, `/api/mirrors/reset?${query}`, "POST");
  const roll = fleet.roll();
  const where = roll.replicas ? ` on ${roll.replicas.join(", ")}` : "";
  const words = `Reset ${plural(mirrors.length, "report")}${where}.`;
  console.log(json ? inertJson(JSON.stringify({ mirrors, ...roll }, null, 2)) : words);
}

async function reports(fleet: Fleet, path: string, method = "GET"): Promise<readonly MirrorReport[]> {
  const answers = await fleet.ask(async (replica) => {
    const { mirrors } = await replica.json<MirrorsReply>(path, "mirrors", method);
    if (Array.isArray(mirrors)) return mirrors;
    const doubt = "no report; is it weir's admin port?";
    throw new AdminError(`the answer holds ${doubt}`, `gave ${doubt}`);
  });
  return mergeReports(answers.map(({ body }) => body));
}

/** Waits for samples, and then for the copies that could tip the verdict. Once a replica has failed, none can. */
async function settledReports(
  fleet: Fleet,
  query: URLSearchParams,
  options: DiffOptions,
): Promise<readonly MirrorReport[]> {
  const deadline = performance.now() + (options.wait === undefined ? 0 : await waitMs(options.wait));
  const path = `/api/mirrors?${query}`;
  let mirrors = await reports(fleet, path);
  async function waitWhile(isOpen: typeof isUndecided, until: number): Promise<void> {
    const mayChange = (): boolean =>
      fleet.failures.length === 0 && mirrors.some((report) => isOpen(report, options));
    while (mayChange() && performance.now() < until) {
      await sleep(POLL_MS);
      mirrors = await reports(fleet, path);
    }
  }
  await waitWhile(needsSamples, deadline);
  await waitWhile(isUndecided, Math.max(deadline, performance.now() + OVERDUE_MS));
  return mirrors;
}

function render(
  fleet: Fleet,
  mirrors: readonly MirrorReport[],
  checks: readonly Check[],
  options: DiffOptions,
): string {
  const reasons = reasonsOf(checks);
  const roll = fleet.roll();
  const scope = roll.replicas && `Replicas: ${roll.replicas.join(", ")}`;
  switch (options.json ? "json" : options.format) {
    case "json": {
      const shown = mirrors.map(({ timings: _, ...report }) => report);
      const passed = reasons.length === 0;
      return inertJson(JSON.stringify({ passed, reasons, mirrors: shown, ...roll }, null, 2));
    }
    case "markdown":
      return reportMarkdown(mirrors, reasons, options, scope);
    case "junit":
      return reportJunit(checks);
    case "text": {
      const paint = painter(process.stdout.hasColors?.() ?? false);
      const verdict =
        reasons.map((reason) => `${paint("red", "FAIL")} ${inert(reason)}`).join("\n") ||
        `${paint("green", "PASS")} ${describePass(options)}`;
      const sections = [scope, ...mirrors.map((report) => reportText(report, paint)), verdict];
      return sections.filter(Boolean).join("\n\n");
    }
  }
}

function parseFactor(text: string): number {
  const value = Number(/^(\d{1,9}(?:\.\d+)?)[x×]?$/.exec(text)?.[1]);
  if (value >= 1) return value;
  throw new InvalidArgumentError("Expected a factor of 1 or more, such as 1.5.");
}

function parsePercent(text: string): number {
  const value = Number(/^(\d+\.?\d*|\.\d+)%?$/.exec(text)?.[1]);
  if (value <= 100) return value;
  throw new InvalidArgumentError("Expected a percentage from 0 to 100.");
}

function parseCount(text: string): number {
  if (/^\d{1,12}$/.test(text)) return Number(text);
  throw new InvalidArgumentError("Expected a whole number.");
}
