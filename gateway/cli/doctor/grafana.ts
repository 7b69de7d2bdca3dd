/** Grafana has its data sources and dashboards. */

import { z } from "zod";
import { firstFew, plural } from "../../core/text.ts";
import { ANY_GATEWAY, vector } from "./prometheus.ts";
import { parseJson, quote, Service } from "./service.ts";
import { fail, ok, type Verdict } from "./verdict.ts";

export const DASHBOARDS = [
  "overview",
  "route",
  "upstreams",
  "retries",
  "mirror",
  "gateway",
  "trace",
  "runbooks",
].map((name) => `weir-${name}`);
const RESTART = "then: docker compose restart grafana";

const health = z.object({ database: z.string(), version: z.string().optional() });
const dataSource = z.object({ uid: z.string(), type: z.string(), url: z.string().default("") });
const hits = z.array(z.object({ uid: z.string() }));

export type DataSource = z.output<typeof dataSource>;

export async function checkGrafana(grafana: Service): Promise<Verdict> {
  const { database, version } = await grafana.json("/api/health", health);
  if (database !== "ok") return fail(`Grafana's database is ${database}`, grafana.readLog);
  return ok(`Grafana${version === undefined ? "" : ` ${version}`} answers at ${grafana.address}`);
}

export function readDataSources(grafana: Service): Promise<DataSource[]> {
  return grafana.json("/api/datasources", z.array(dataSource));
}

/** The one that the dashboards start on has its type as its uid. */
function find(sources: DataSource[], wanted: string): DataSource | undefined {
  const all = sources.filter(({ type }) => type === wanted);
  return all.find(({ uid }) => uid === wanted) ?? all[0];
}

/** A data source as Grafana reaches it, which is how a panel will. */
function through({ place }: Service, { uid }: DataSource, name: string): Service {
  const url = new URL(`api/datasources/proxy/uid/${encodeURIComponent(uid)}/`, place.url);
  return new Service({ ...place, name, container: name.toLowerCase(), url });
}

function absent(name: string): Verdict {
  return fail(`Grafana has no ${name} data source`, `Add one to its datasources.yaml, ${RESTART}`);
}

function broken(name: string, { url }: DataSource, reason: string): Verdict {
  return fail(
    `Grafana cannot query ${name} at ${url}: ${reason}`,
    `Start it: docker compose up -d ${name.toLowerCase()}. Or mend its url in datasources.yaml, ${RESTART}`,
  );
}

export async function checkPrometheusSource(grafana: Service, sources: DataSource[]): Promise<Verdict> {
  const source = find(sources, "prometheus");
  if (source === undefined) return absent("Prometheus");
  const answer = await through(grafana, source, "Prometheus").ask(ANY_GATEWAY);
  const { data } = vector.safeParse(parseJson(answer.text));
  if (data === undefined) return broken("Prometheus", source, quote(answer));
  if (data.result.length > 0) return ok(`Grafana reads weir's metrics from ${source.url}`);
  return fail(
    `Grafana's Prometheus at ${source.url} has no metrics of weir`,
    "Mend the scrape, or point the data source at the Prometheus that scrapes weir.",
  );
}

export function tempoBehind(grafana: Service, sources: DataSource[]): Service | undefined {
  const source = find(sources, "tempo");
  return source && through(grafana, source, "Tempo");
}

export async function checkTempoSource(grafana: Service, sources: DataSource[]): Promise<Verdict> {
  const source = find(sources, "tempo");
  if (source === undefined) return absent("Tempo");
  const answer = await through(grafana, source, "Tempo").ask("/api/echo");
  return answer.status === 200
    ? ok(`Grafana reaches Tempo at ${source.url}`)
    : broken("Tempo", source, quote(answer));
}

export async function checkDashboards(grafana: Service): Promise<Verdict> {
  const query = DASHBOARDS.map((uid) => `dashboardUIDs=${uid}`).join("&");
  const found = (await grafana.json(`/api/search?type=dash-db&${query}`, hits)).map(({ uid }) => uid);
  const missing = DASHBOARDS.filter((uid) => !found.includes(uid));
  if (missing.length === 0) return ok(`Grafana has weir's ${plural(DASHBOARDS.length, "dashboard")}`);
  return fail(
    `Grafana lacks ${firstFew(missing)}`,
    `Mount the dashboards' folder, and make its files readable by all. ${grafana.readLog}`,
  );
}
