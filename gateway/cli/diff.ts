import { setTimeout as sleep } from "node:timers/promises";
import { type Command, InvalidArgumentError, Option } from "commander";
import { inert, inertJson } from "../core/escape.ts";
import { gateFailures, isUndecided, type Thresholds } from "../policies/mirror/report/gate.ts";
import type { MirrorsReply } from "../policies/mirror/report/types.ts";
import { type AdminClient, AdminError, type AdminOptions, adminCommand } from "./admin-client.ts";

const POLL_MS = 500;
/** Outlasts a mirror's default `timeout`, which settles every copy one way or the other. */
const OVERDUE_MS = 20_000;

interface DiffOptions extends AdminOptions, Thresholds {
  route?: string;
  wait?: string;
  reset?: boolean;
}

export function registerDiff(program: Command): void {
  adminCommand(program, "diff", diff)
    .description("show how staging's replies differ from production's, and exit 1 unless they agree")
    .option("--max-mismatch <percent>", "the share of replies that may differ", parsePercent, 1)
    .option("--min-samples <count>", "the comparisons that each route needs", parseCount, 100)
    .option("--route <name>", "only this route")
    .option("--wait <duration>", "wait up to this long for enough samples, such as 5m")
    .addOption(
      new Option("--reset", "empty the report, as after a deploy").conflicts([
        "wait",
        "maxMismatch",
        "minSamples",
      ]),
    );
}

async function diff(client: AdminClient, options: DiffOptions): Promise<void> {
  const query = options.route === undefined ? "" : `?route=${encodeURIComponent(options.route)}`;
  if (options.reset) {
    const reply = await client.json<MirrorsReply>(`/api/mirrors/reset${query}`, "mirrors", "POST");
    const count = reply.mirrors.length;
    console.log(
      options.json ? JSON.stringify(reply, null, 2) : `Reset ${count} report${count === 1 ? "" : "s"}.`,
    );
    return;
  }

  const deadline = performance.now() + (await waitMs(options.wait));
  const read = (): Promise<MirrorsReply> => client.json<MirrorsReply>(`/api/mirrors${query}`, "mirrors");
  let { mirrors } = await read();
  if (!Array.isArray(mirrors)) throw new AdminError("the answer holds no report; is it weir's admin port?");
  while (mirrors.some(({ compared }) => compared < options.minSamples) && performance.now() < deadline) {
    await sleep(POLL_MS);
    ({ mirrors } = await read());
  }
  const patience = Math.max(deadline, performance.now() + OVERDUE_MS);
  while (mirrors.some((report) => isUndecided(report, options)) && performance.now() < patience) {
    await sleep(POLL_MS);
    ({ mirrors } = await read());
  }

  const reasons = gateFailures(mirrors, options);
  const passed = reasons.length === 0;
  if (!passed) process.exitCode = 1;
  if (options.json) {
    console.log(inertJson(JSON.stringify({ passed, reasons, mirrors }, null, 2)));
    return;
  }
  const { reportText } = await import("../policies/mirror/report/text.ts");
  const { painter } = await import("../core/text.ts");
  const paint = painter(process.stdout.hasColors?.() ?? false);
  const verdict = passed
    ? `${paint("green", "PASS")} at most ${options.maxMismatch}% differ, over at least ${options.minSamples} samples`
    : reasons.map((reason) => `${paint("red", "FAIL")} ${inert(reason)}`).join("\n");
  console.log([...mirrors.map((report) => reportText(report, paint)), verdict].join("\n\n"));
}

async function waitMs(text: string | undefined): Promise<number> {
  if (text === undefined) return 0;
  const { duration } = await import("../config/schema/values.ts");
  const { data, error } = duration.safeParse(text);
  if (data === undefined) throw new AdminError(`--wait: ${error?.issues[0]?.message}`);
  return data;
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
