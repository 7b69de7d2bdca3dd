/** Plays scenarios against a proxy, and writes down all that happened. */
import { mkdtemp, readFile, rm, writeFile } from "node:fs/promises";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { send } from "../../support/client.ts";
import { bootstrap, type Part } from "./bootstrap.ts";
import { ScriptedHost, type Seen } from "./hosts.ts";
import { portsOf, type RunningProxy, statsOf } from "./proxies.ts";
import type { Difference, Scenario } from "./scenario.ts";
import { ask, type Got, type Stage } from "./steps.ts";
import { until } from "./until.ts";

export interface Transcript {
  got: Got[];
  saw: Record<string, Seen[][]>;
  /** The first health check that each host of `$app` saw. */
  checks: Seen[];
  lines: unknown[];
  /** Those that are not zero. */
  stats: Record<string, number>;
}

interface Played extends Part {
  readonly setup: Scenario | Difference;
}

/** Scenarios at once: enough to overlap their timeouts, too few to delay each other. */
const LANES = 8;

/** All that weir shares with Envoy, but for what turns on timing, such as the numbers of connections and checks. */
const COMPARED = new RegExp(
  `^[a-z]+\\.(${[
    "(retry\\.)?upstream_rq_(\\d\\d\\d|\\dxx|completed)",
    "upstream_rq_(total|timeout|per_try_timeout|pending_overflow|active_overflow|active|pending_active)",
    "upstream_rq_retry(_success|_overflow|_limit_exceeded)?",
    "upstream_cx_(connect_fail|connect_timeout|none_healthy)",
    "membership_(healthy|total)|lb_healthy_panic",
    "outlier_detection\\.ejections_(active|overflow|enforced_.*)",
    "downstream_rq_(total|\\dxx|completed|active)",
    "http_local_rate_limit\\..*",
  ].join("|")})$`,
);

async function play(
  { id, setup, hosts, logPath }: Played,
  proxy: RunningProxy,
  port: number,
): Promise<Transcript> {
  const anonymous = <T>(value: T): T => JSON.parse(JSON.stringify(value).replaceAll(`${id}_`, ""));
  const stats = async () => {
    const all = Object.entries(anonymous(await statsOf(proxy, `${id}_`)));
    return Object.fromEntries(all.map(([name, value]) => [name.replace(/^(cluster|http)\./, ""), value]));
  };
  const stage: Stage = { id, port, hosts, got: [], sockets: [], stats };
  const lines = async () => (await readFile(logPath, "utf8")).split("\n").slice(0, -1);
  const order = <T>(items: T[]) =>
    setup.anyOrder ? items.toSorted((a, b) => JSON.stringify(a).localeCompare(JSON.stringify(b))) : items;

  try {
    for (const step of setup.send ?? ["GET /"]) {
      await (typeof step === "string" ? ask(step) : step)(stage);
      // Envoy ejects on its main thread, a moment after the reply. An admin request queues behind that.
      if (setup.cluster?.outlier_detection) await send(proxy.adminUrl, "/ready");
    }
    const got = await Promise.all(stage.got);
    if (JSON.stringify(setup.cluster ?? {}).includes("http_health_check"))
      await until("a check of each host", () => hosts.app?.every(({ firstCheck }) => firstCheck));
    let counted: Record<string, number> = {};
    await until("all requests to end", async () => {
      counted = await stats();
      return Object.entries(counted).every(
        ([name, value]) => !/rq_(pending_)?active$/.test(name) || value === 0,
      );
    });
    const logged = setup.logFilter
      ? ((setup as Scenario).lines?.length ?? 0)
      : (counted["http.downstream_rq_total"] ?? 0);
    await until("the access log", async () => (await lines()).length >= logged);
    return anonymous({
      got: order(got),
      saw: Object.fromEntries(
        Object.entries(hosts).map(([name, members]) => [name, members.map(({ seen }) => seen)]),
      ),
      checks: (hosts.app ?? []).flatMap(({ firstCheck }) => firstCheck ?? []),
      lines: order((await lines()).map((line) => (line.startsWith("{") ? JSON.parse(line) : line))),
      stats: Object.fromEntries(
        Object.entries(counted).filter(([name, value]) => value > 0 && COMPARED.test(name)),
      ),
    });
  } finally {
    for (const socket of stage.sockets) socket.destroy();
  }
}

/** One file and one set of hosts, on which proxies take turns. */
export async function setUp(rows: readonly (Scenario | Difference)[]) {
  const folder = await mkdtemp(join(tmpdir(), "weir-envoy-"));
  const parts: Played[] = [];
  for (const [index, setup] of rows.entries()) {
    const id = `row${index}`;
    const hosts: Part["hosts"] = {};
    for (const [name, scripts] of Object.entries({ app: [setup.answers ?? [200]], ...setup.upstreams })) {
      hosts[name] = await Promise.all(
        scripts.map((script) =>
          new ScriptedHost(Array.isArray(script) ? { answers: script } : script).open(),
        ),
      );
    }
    parts.push({ id, setup, hosts, logPath: join(folder, `${id}.log`) });
  }
  const everyHost = parts.flatMap(({ hosts }) => Object.values(hosts).flat());
  const file = join(folder, "envoy.yaml");
  await writeFile(file, bootstrap(parts));

  return {
    /** A transcript for each row, or the error that stopped it. */
    async run(start: (file: string) => Promise<RunningProxy>) {
      for (const host of everyHost) host.rewind();
      for (const { logPath } of parts) await writeFile(logPath, "");
      const proxy = await start(file);
      try {
        const ports = await portsOf(proxy);
        const results: (Transcript | Error)[] = [];
        const waiting = parts.entries();
        const lane = async () => {
          for (const [index, part] of waiting)
            results[index] = await play(part, proxy, ports.get(part.id) ?? 0).catch((error) => error);
        };
        await Promise.all(Array.from({ length: LANES }, lane));
        return results;
      } finally {
        await proxy.stop();
      }
    },
    async close() {
      for (const host of everyHost) host.close();
      await rm(folder, { recursive: true, force: true });
    },
  };
}
