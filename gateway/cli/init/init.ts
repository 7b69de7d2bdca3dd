import { ConfigError, formatProblems } from "../../config/problems.ts";
import { flagError, type InitFlags } from "./flags.ts";
import { Plan, type Target } from "./plan.ts";
import { compose } from "./targets/compose.ts";
import { kubernetes } from "./targets/kubernetes.ts";
import { prometheus } from "./targets/prometheus.ts";
import { launchd, systemd } from "./targets/service.ts";
import { write } from "./write.ts";

const TARGETS: Record<InitFlags["for"], Target> = { compose, kubernetes, prometheus, systemd, launchd };

export async function init(folder: string, flags: InitFlags): Promise<void> {
  const { for: name, force = false, ...given } = flags;
  const target = TARGETS[name];
  const stray = Object.keys(given).find((flag) => !target.flags.some((known) => known === flag));
  if (stray !== undefined) throw flagError(stray, `has no use with --for ${name}`);
  if (folder === "") throw new ConfigError([{ key: [], message: "the folder's name is empty" }]);

  const plan = new Plan(folder);
  await target.fill(plan, flags);
  write(plan, force);
  if (plan.warnings.length > 0) console.error(`${formatProblems(plan.warnings, "warning")}\n`);
  console.log([`Wrote ${folder}. Next:`, "", ...plan.advice].join("\n"));
}
