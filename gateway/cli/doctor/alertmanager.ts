/** The way of an alert: from Prometheus to Alertmanager, and on to a receiver. */
import { randomBytes } from "node:crypto";
import { parse } from "yaml";
import { z } from "zod";
import { firstFew } from "../../core/text.ts";
import { firingAlerts, listedAlertmanagers, RESTART } from "./prometheus.ts";
import type { Metrics, Service } from "./service.ts";
import { fail, ok, type Verdict, waitFor, warn } from "./verdict.ts";

const TEST_ALERT = "WeirDoctorTest";
const DEFAULT_GROUP_WAIT = "30s";
const SETTLE_MS = 1000;
const UNIT_MS: Readonly<Record<string, number>> = { ms: 1, s: 1000, m: 60_000, h: 3_600_000 };
const ADD_RECEIVER =
  "Add a webhook, Slack or PagerDuty to alertmanager.yml, then: docker compose restart alertmanager";

const alerts = z.array(
  z.object({
    labels: z.record(z.string(), z.string()),
    receivers: z.array(z.object({ name: z.string() })),
    status: z.object({ state: z.string() }),
  }),
);
const config = z.object({
  route: z.object({ group_wait: z.string().default(DEFAULT_GROUP_WAIT) }),
  receivers: z.array(z.looseObject({ name: z.string() })),
});
const status = z
  .object({ config: z.object({ original: z.string() }) })
  .transform((body): unknown => parse(body.config.original, { logLevel: "silent" }))
  .pipe(config);

export interface Routing {
  readonly groupWaitMs: number;
  /** By receiver: `webhook`, `slack` and so on, as Alertmanager's metrics name them. */
  readonly integrations: ReadonlyMap<string, string[]>;
}

export async function readRouting(alertmanager: Service): Promise<Routing> {
  const { route, receivers } = await alertmanager.json("/api/v2/status", status);
  const parts = [...route.group_wait.matchAll(/(\d+)(ms|s|m|h)/g)];
  const kindsOf = (receiver: object): string[] =>
    Object.keys(receiver).flatMap((key) => /^(\w+)_configs$/.exec(key)?.[1] ?? []);
  return {
    groupWaitMs: parts.reduce((sum, [, amount, unit = ""]) => sum + Number(amount) * (UNIT_MS[unit] ?? 0), 0),
    integrations: new Map(receivers.map((receiver) => [receiver.name, kindsOf(receiver)])),
  };
}

/** Only an alert that has made the trip proves this link, so the verdict says whether one has. */
export async function checkAlerting(
  prometheus: Service,
  alertmanager: Service,
  waitMs: number,
): Promise<Verdict> {
  const fix = `Give Alertmanager's address under \`alerting\` in prometheus.yml, ${RESTART}`;
  const listed = await waitFor(
    waitMs,
    () => listedAlertmanagers(prometheus),
    ({ length }) => length > 0,
  );
  if (listed.length === 0) return fail("Prometheus knows of no Alertmanager", fix);
  const where = firstFew(listed.map((url) => URL.parse(url)?.host ?? url));

  const { firing, missing } = await waitFor(
    waitMs,
    async () => {
      const firing = [...new Set(await firingAlerts(prometheus))];
      const held = (await alertmanager.json("/api/v2/alerts", alerts)).map(({ labels }) => labels.alertname);
      return { firing, missing: firing.filter((name) => !held.includes(name)) };
    },
    ({ missing }) => missing.length === 0,
  );
  if (missing.length > 0)
    return fail(`Prometheus sends ${firstFew(missing)} to ${where}, but Alertmanager does not have it`, fix);
  if (firing.length > 0) return ok(`Alertmanager has what Prometheus fires: ${firstFew(firing)}`);

  const errors = (await prometheus.metrics())("prometheus_notifications_errors_total", "alertmanager");
  return listed.some((url) => errors.get(url))
    ? warn(`Prometheus has failed to reach ${where} at some time since it started`, prometheus.readLog)
    : ok(`Alertmanager answers, and Prometheus will send to ${where}; nothing is firing to prove it`);
}

function describe(receivers: string[], { integrations }: Routing): string {
  return firstFew(receivers.map((name) => `${name} (${integrations.get(name)?.join(", ")})`));
}

export function checkReceivers(routing: Routing): Verdict {
  const real = [...routing.integrations].filter(([, kinds]) => kinds.length > 0).map(([name]) => name);
  if (real.length === 0) return warn("no receiver sends alerts anywhere", ADD_RECEIVER);
  return ok(`Alertmanager has ${describe(real, routing)}; --test-alert sends an alert`);
}

/** The latency is observed once a delivery has ended, so one that hangs is not counted. */
function deliveries(series: Metrics, kinds: string[]): { made: number; failed: number } {
  const sum = (name: string): number => {
    const values = series(`alertmanager_notification_${name}`, "integration");
    return kinds.reduce((total, kind) => total + (values.get(kind) ?? 0), 0);
  };
  return { made: sum("latency_seconds_count"), failed: sum("requests_failed_total") };
}

/** Alertmanager keeps no record of one alert's delivery, so this watches its counters. */
export async function sendTestAlert(
  alertmanager: Service,
  routing: Routing,
  waitMs: number,
): Promise<Verdict> {
  const { groupWaitMs, integrations } = routing;
  const before = await alertmanager.metrics();
  const sentAt = Date.now();
  // A route of its own makes a group of its own, which no earlier test holds back.
  const route = `doctor-${randomBytes(4).toString("hex")}`;
  const alert = {
    labels: { alertname: TEST_ALERT, severity: "warning", job: "weir", route },
    annotations: { summary: "This is a test from weir doctor", description: "Nothing is wrong." },
    endsAt: new Date(sentAt + groupWaitMs + Math.max(waitMs, 60_000)).toISOString(),
  };
  await alertmanager.text("/api/v2/alerts", { method: "POST", json: [alert] });

  const [held] = await alertmanager.json(`/api/v2/alerts?filter=route%3D%22${route}%22`, alerts);
  if (held === undefined)
    return fail("Alertmanager took the test alert as ended", "Set the clocks of both machines right.");
  const names = held.receivers.map(({ name }) => name);
  const kinds = [...new Set(names.flatMap((name) => integrations.get(name) ?? []))];
  if (kinds.length === 0)
    return fail(`the test alert went to ${firstFew(names)}, which sends nothing`, ADD_RECEIVER);
  if (held.status.state === "suppressed")
    return fail("the test alert is silenced or inhibited", `Look for the silence at ${alertmanager.address}`);

  const start = deliveries(before, kinds);
  const { made, failed } = await waitFor(
    groupWaitMs + waitMs,
    async () => {
      const now = deliveries(await alertmanager.metrics(), kinds);
      return { made: now.made - start.made, failed: now.failed - start.failed };
    },
    // Any sooner, and what was delivered is another alert.
    ({ made }) => made > 0 && Date.now() > sentAt + groupWaitMs + SETTLE_MS,
  );
  const to = describe(names, routing);
  if (failed > 0)
    return fail(
      `Alertmanager failed to deliver to ${to}`,
      `Check the receiver's address and key. ${alertmanager.readLog}`,
    );
  if (made > 0) return ok(`Alertmanager delivered to ${to}; look there for ${TEST_ALERT}`);
  return fail(`no delivery to ${to} has ended in time`, `Raise --wait. ${alertmanager.readLog}`);
}
