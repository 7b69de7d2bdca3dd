/** Prometheus scrapes weir, and has its rules. */

import { z } from "zod";
import { firstFew, plural } from "../../core/text.ts";
import type { Service } from "./service.ts";
import { fail, ok, type Verdict, waitFor, warn } from "./verdict.ts";

const JOB = "weir";
/** Every gateway has it from its start, and the dashboards' filters read it. */
export const ANY_GATEWAY = `/api/v1/query?query=${encodeURIComponent("count by (job) (weir_held_bytes)")}`;
export const RESTART = "then: docker compose restart prometheus";

const labels = z.record(z.string(), z.string());
const reply = <Data>(data: z.ZodType<Data>): z.ZodType<Data> =>
  z.object({ data }).transform((body) => body.data as Data);

export const vector = reply(z.object({ result: z.array(z.object({ metric: labels })) }));
const target = z.object({ labels, scrapeUrl: z.string(), health: z.string(), lastError: z.string() });
const targets = reply(z.object({ activeTargets: z.array(target) }));
const rule = z.object({
  name: z.string(),
  type: z.string(),
  health: z.string(),
  lastError: z.string().optional(),
});
const rules = reply(z.object({ groups: z.array(z.object({ rules: z.array(rule) })) }));
const alerts = reply(z.object({ alerts: z.array(z.object({ labels, state: z.string() })) }));
const alertmanagers = reply(z.object({ activeAlertmanagers: z.array(z.object({ url: z.string() })) }));

export async function checkScrape(prometheus: Service, waitMs: number): Promise<Verdict[]> {
  const { jobs, ours } = await waitFor(
    waitMs,
    async () => {
      const { activeTargets } = await prometheus.json("/api/v1/targets?state=active", targets);
      const jobs = (await prometheus.json(ANY_GATEWAY, vector)).result.map(({ metric }) => metric.job ?? "");
      return { jobs, ours: activeTargets.filter(({ labels }) => [JOB, ...jobs].includes(labels.job ?? "")) };
    },
    ({ jobs, ours }) => jobs.length > 0 && ours.length > 0 && ours.every(({ health }) => health === "up"),
  );
  const fix = `Point the job "${JOB}" of prometheus.yml at weir's admin port, ${RESTART}`;
  if (ours.length === 0) return [fail("Prometheus has no target for weir", fix)];
  const down = ours.filter(({ health }) => health !== "up");
  if (down.length > 0)
    return down.map(({ scrapeUrl, lastError }) =>
      lastError === ""
        ? fail(
            `Prometheus has not scraped ${scrapeUrl} yet`,
            "Try again after one scrape interval, or raise --wait.",
          )
        : fail(
            `Prometheus cannot scrape ${scrapeUrl}: ${lastError}`,
            "Check the target's port. In a container, weir's `admin` must listen on 0.0.0.0.",
          ),
    );
  if (jobs.length === 0) return [fail(`the job "${JOB}" scrapes something that is not weir`, fix)];
  if (jobs.includes(JOB)) return [ok(`Prometheus scrapes ${plural(ours.length, "gateway")}`)];
  return [
    warn(
      `Prometheus scrapes weir as the job ${firstFew(jobs)}, so WeirGatewayDown fires falsely`,
      `Name the job "${JOB}", or change that rule.`,
    ),
  ];
}

export async function checkRules(prometheus: Service): Promise<Verdict> {
  const { groups } = await prometheus.json("/api/v1/rules", rules);
  const ours = groups.flatMap((group) => group.rules).filter(({ name }) => /^Weir|(^|:)weir[_:]/.test(name));
  const alerting = new Set(ours.filter(({ type }) => type === "alerting").map(({ name }) => name));
  if (alerting.size === 0)
    return fail(
      "Prometheus has none of weir's alerts",
      `List weir's rules.yml under rule_files in prometheus.yml, ${RESTART}`,
    );
  const broken = ours.find(({ health }) => health === "err");
  if (broken !== undefined)
    return fail(`the rule ${broken.name} fails: ${broken.lastError}`, `Mend it in rules.yml, ${RESTART}`);
  return ok(`Prometheus has ${plural(alerting.size, "alert")} for weir, and none fails to evaluate`);
}

/** Prometheus lists an Alertmanager whether or not it can reach it. */
export async function listedAlertmanagers(prometheus: Service): Promise<string[]> {
  const { activeAlertmanagers } = await prometheus.json("/api/v1/alertmanagers", alertmanagers);
  return activeAlertmanagers.map(({ url }) => url);
}

export async function firingAlerts(prometheus: Service): Promise<string[]> {
  const all = (await prometheus.json("/api/v1/alerts", alerts)).alerts;
  return all.filter(({ state }) => state === "firing").map(({ labels }) => labels.alertname ?? "");
}
