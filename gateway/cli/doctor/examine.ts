/** The order of the checks. A link behind a broken one is skipped, so that one fault gives one failure. */
import { checkAlerting, checkReceivers, readRouting, sendTestAlert } from "./alertmanager.ts";
import {
  checkDashboards,
  checkGrafana,
  checkPrometheusSource,
  checkTempoSource,
  readDataSources,
  tempoBehind,
} from "./grafana.ts";
import { checkRules, checkScrape } from "./prometheus.ts";
import type { Service } from "./service.ts";
import type { Stack } from "./stack.ts";
import { checkTrace, sendTestRequest } from "./trace.ts";
import { Failure, fail, ok, type Result, skip, type Verdict } from "./verdict.ts";
import { checkBackends, checkGateway, checkLimitStore, checkToken, readStatus } from "./weir.ts";

/** Yields what it finds, and returns what later checks need of it, or undefined. */
type Step<Value> = AsyncGenerator<Result, Value | undefined>;

function* skipped(reason: string, ...links: string[]): Generator<Result, undefined> {
  for (const link of links) yield { link, ...skip(reason) };
}

/** Says nothing unless it fails. */
async function* read<Value>(link: string, ask: () => Promise<Value>): Step<Value> {
  try {
    return await ask();
  } catch (error) {
    if (!(error instanceof Failure)) throw error;
    yield { link, ...fail(error.message, error.fix) };
    return undefined;
  }
}

/** Returns whether the link holds, or undefined if its program could not be asked. */
async function* check(link: string, judge: () => Verdict | Promise<Verdict | Verdict[]>): Step<boolean> {
  const found = yield* read(link, async () => [await judge()].flat());
  for (const verdict of found ?? []) yield { link, ...verdict };
  return found?.every(({ status }) => status !== "fail");
}

async function* gateway(stack: Stack): Step<{ traceId?: string | undefined }> {
  const { weir } = stack;
  const status = yield* read("weir", () => readStatus(weir));
  if (status === undefined) return yield* skipped("needs weir", "token", "backends", "listener");
  yield* check("weir", () => checkGateway(weir, status));
  yield* check("token", () => checkToken(weir, status));
  yield* check("backends", () => checkBackends(weir));
  yield* check("limit store", () => checkLimitStore(weir));

  const own = status.listeners
    .map(({ url }) => URL.parse(url))
    .find((url) => url?.protocol.startsWith("http"));
  const listener = stack.listener(own ?? undefined);
  if (listener === undefined) {
    yield* skipped(own ? "--listener is off" : "weir has no TCP listener", "listener");
    return {};
  }
  const traceId = yield* read("listener", () => sendTestRequest(listener));
  if (traceId !== undefined) yield* check("listener", () => ok(`weir takes requests at ${listener.address}`));
  return { traceId };
}

/** Returns Prometheus if it answers. */
async function* metrics({ prometheus, waitMs }: Stack, weirIsUp: boolean): Step<Service> {
  if (prometheus === undefined) return yield* skipped("--prometheus is off", "scrape", "rules");
  if (!weirIsUp) yield* skipped("needs weir", "scrape");
  else if ((yield* check("scrape", () => checkScrape(prometheus, waitMs))) === undefined)
    return yield* skipped("needs Prometheus", "rules");
  return (yield* check("rules", () => checkRules(prometheus))) === undefined ? undefined : prometheus;
}

async function* alerts(
  { alertmanager, waitMs, testAlert }: Stack,
  prometheus: Service | undefined,
): Step<void> {
  if (alertmanager === undefined) return yield* skipped("--alertmanager is off", "alerting", "receiver");
  const routing = yield* read("alerting", () => readRouting(alertmanager));
  if (routing === undefined) return yield* skipped("needs Alertmanager", "receiver");
  if (prometheus === undefined) yield* skipped("needs Prometheus", "alerting");
  else yield* check("alerting", () => checkAlerting(prometheus, alertmanager, waitMs));
  yield* check("receiver", () =>
    testAlert ? sendTestAlert(alertmanager, routing, waitMs) : checkReceivers(routing),
  );
}

/** Returns Tempo, if Grafana reaches it. */
async function* dashboards({ grafana, tempo }: Stack): Step<Service> {
  const behind = ["data sources", "dashboards"];
  if (grafana === undefined) return yield* skipped("--grafana is off", "grafana", ...behind);
  if (!(yield* check("grafana", () => checkGrafana(grafana))))
    return yield* skipped("needs Grafana", ...behind);
  const sources = yield* read("data sources", () => readDataSources(grafana));
  if (sources === undefined) return yield* skipped("needs Grafana", "dashboards");
  yield* check("data sources", () => checkPrometheusSource(grafana, sources));
  const hasTempo =
    tempo !== undefined && (yield* check("data sources", () => checkTempoSource(grafana, sources)));
  yield* check("dashboards", () => checkDashboards(grafana));
  return hasTempo ? tempoBehind(grafana, sources) : undefined;
}

export async function* examine(stack: Stack): Step<void> {
  const weir = yield* gateway(stack);
  yield* alerts(stack, yield* metrics(stack, weir !== undefined));
  const behindGrafana = yield* dashboards(stack);

  const traceId = weir?.traceId;
  const tempo = stack.tempo === "through Grafana" ? behindGrafana : stack.tempo;
  if (stack.tempo === undefined) yield* skipped("--tempo is off", "trace");
  else if (traceId === undefined) yield* skipped("needs weir's listener", "trace");
  else if (tempo === undefined) yield* skipped("needs Grafana's Tempo data source, or --tempo", "trace");
  else yield* check("trace", () => checkTrace(stack.weir, tempo, traceId, stack.waitMs));
}
