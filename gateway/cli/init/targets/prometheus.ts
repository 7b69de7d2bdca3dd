/** What weir adds to a Prometheus, Alertmanager and Grafana that run already. */
import { basename, join } from "node:path";
import { formatAddress, listenAddress } from "../../../config/schema/addresses.ts";
import { flagError, type InitFlags, LINK_FLAGS, RECEIVER_FLAGS } from "../flags.ts";
import { linked, linksOf } from "../links.ts";
import type { Plan, Target } from "../plan.ts";
import { alertmanagerConfig } from "../receivers.ts";
import { shippedFiles, shippedYaml, toYaml } from "../shipped.ts";

interface PrometheusFile {
  global: { scrape_interval: string };
  scrape_configs: [{ job_name: string }];
}

export const prometheus: Target = { flags: ["scrape", ...LINK_FLAGS, ...RECEIVER_FLAGS], fill };

async function fill(plan: Plan, flags: InitFlags): Promise<void> {
  const links = linksOf(flags);
  plan.add("weir.rules.yml", linked("deploy/prometheus/rules.yml", links));
  for (const path of shippedFiles("dashboards/json"))
    plan.add(`dashboards/${basename(path)}`, linked(path, links));

  const { global, scrape_configs } = shippedYaml<PrometheusFile>("prometheus.yml");
  const job = {
    job_name: scrape_configs[0].job_name,
    scrape_interval: global.scrape_interval,
    static_configs: [{ targets: (flags.scrape ?? ["127.0.0.1:9901"]).map(scrapeTarget) }],
  };
  const heading =
    "Add these to your own file. The rules look for this job name, and need a scrape every 15s or less.";
  plan.add("prometheus.yml", toYaml({ rule_files: ["weir.rules.yml"], scrape_configs: [job] }, heading));

  function keep(name: string, value: string): string {
    plan.add(`${name}.secret`, value, true);
    plan.warn(`only you can read ${name}.secret; give it to the user that Alertmanager runs as`);
    if (name === "webhook_url")
      plan.warn("to read a webhook's URL from a file, Alertmanager must be 0.26 or later");
    return join(plan.folder, `${name}.secret`);
  }
  plan.add("alertmanager.yml", alertmanagerConfig(flags, keep, "Add these to your own file."));
  plan.advice.push(
    "  1. Add prometheus.yml to your Prometheus config, with weir.rules.yml beside it.",
    "  2. Add alertmanager.yml to your Alertmanager config.",
    "  3. Import dashboards/*.json into Grafana.",
    "",
    "For links from graphs to traces, start Prometheus with --enable-feature=exemplar-storage.",
  );
}

function scrapeTarget(text: string): string {
  const { data, error } = listenAddress.safeParse(text);
  if (error) throw flagError("scrape", error.issues[0]?.message ?? error.message);
  if (data.port === 0) throw flagError("scrape", "Prometheus cannot scrape port 0");
  return formatAddress(data);
}
