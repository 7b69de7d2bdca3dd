import { existsSync, readFileSync } from "node:fs";
import { join, posix } from "node:path";
import { Ajv } from "ajv";
import { describe, expect, it } from "vitest";
import { loadConfig } from "../../gateway/cli/load.ts";
import { parseConfig } from "../../gateway/config/parse.ts";
import { demoConfig } from "../../gateway/demo/config.ts";
import { describeWith } from "../support/needs.ts";
import { compose, dashboards, pathOf, read, scratch, withSharedLimit, yaml } from "./shipped.ts";

const { services } = compose;
const WEIR_FILE = "deploy/weir/weir.yaml";
const prometheus = yaml("prometheus.yml");
const gateway = yaml(WEIR_FILE);
const tempo = yaml("deploy/tempo/tempo.yaml");

const portOf = (address: string) => Number(address.split(":").at(-1));
const mountsOf = (name: string) => (services[name].volumes ?? []).map((volume) => volume.split(":"));

/** The value of a service's `--flag=value` or `--flag value`. */
function flag(name: string, wanted: string) {
  const words = services[name].command.flatMap((word) => word.split("="));
  expect(words).toContain(wanted);
  return words[words.indexOf(wanted) + 1];
}

/** The project's file that a container sees at this path. */
function mounted(name: string, path: string) {
  const mount = mountsOf(name).find(([, target]) => `${path}/`.startsWith(`${target}/`));
  expect(mount, `${name} has no mount for ${path}`).toBeDefined();
  return posix.join(mount[0], path.slice(mount[1].length));
}

const firstBackend = portOf(flag("demo", "--backends"));
const gatewayPorts = [portOf(gateway.listen), portOf(gateway.admin)];
/** From each service's own config, or else its image's default. */
const LISTENS = {
  weir: gatewayPorts,
  replica: gatewayPorts,
  demo: Array.from({ length: 7 }, (_, index) => firstBackend + index),
  tempo: [tempo.server.http_listen_port, portOf(tempo.distributor.receivers.otlp.protocols.http.endpoint)],
  prometheus: [9090],
  alertmanager: [9093],
  grafana: [3000],
  valkey: [6379],
};

describeWith(["shared"], "the Compose schema", ({ shared }) => {
  it("accepts the file, and would refuse a misspelt key", () => {
    const { $schema: _, ...schema } = JSON.parse(
      readFileSync(join(shared, "reference/compose-spec.json"), "utf8"),
    );
    const validate = new Ajv({ strict: false, logger: false }).compile(schema);
    validate(compose);
    expect(validate.errors).toBeNull();
    expect(validate({ services: { weir: { ...services.weir, healthchek: {} } } })).toBe(false);
  });
});

describe("docker-compose.yml", () => {
  it.each(Object.keys(services))("%s is pinned, checked, on loopback, and has its mounts", (name) => {
    const { image, build, ports = [], healthcheck, depends_on = {}, profiles } = services[name];
    if (build)
      expect(read(join(build.context, build.dockerfile))).not.toMatch(/^FROM (?!\S+:\d+\.\d+\.\d+)/m);
    else expect(image).toMatch(/:v?\d+\.\d+\.\d+/);

    const probed = healthcheck.test.join(" ").match(/(?<=127\.0\.0\.1:)\d+/g) ?? [];
    expect(LISTENS[name]).toEqual(expect.arrayContaining([...probed.map(Number), ...ports.map(portOf)]));
    for (const port of ports) expect(port).toMatch(/^127\.0\.0\.1:\d+:\d+$/);

    for (const [source, , mode] of mountsOf(name)) {
      if (source.startsWith(".")) expect([existsSync(pathOf(source)), mode], source).toEqual([true, "ro,z"]);
      else expect(compose.volumes).toHaveProperty(source);
    }
    for (const other of Object.keys(depends_on))
      expect([undefined, profiles]).toContainEqual(services[other].profiles);
  });

  it("gives each program the file that it is told to read", () => {
    const home = services.grafana.environment.GF_DASHBOARDS_DEFAULT_HOME_DASHBOARD_PATH;
    const [provider] = yaml("deploy/grafana/dashboards/dashboards.yaml").providers;
    const config = flag("prometheus", "--config.file");
    expect([
      mounted("weir", flag("weir", "--config")),
      mounted("prometheus", config),
      mounted("prometheus", posix.join(config, "..", prometheus.rule_files[0])),
      mounted("alertmanager", flag("alertmanager", "--config.file")),
      mounted("tempo", flag("tempo", "-config.file")),
      mounted("grafana", home),
      mounted("grafana", provider.options.path),
      mounted("grafana", "/etc/grafana/provisioning/datasources"),
      mounted("grafana", "/etc/grafana/provisioning/dashboards"),
    ]).toEqual([
      WEIR_FILE,
      "prometheus.yml",
      "deploy/prometheus/rules.yml",
      "deploy/alertmanager/alertmanager.yml",
      "deploy/tempo/tempo.yaml",
      "dashboards/json/weir-overview.json",
      "dashboards/json",
      "deploy/grafana/datasources",
      "deploy/grafana/dashboards",
    ]);
  });

  it("publishes no port of Valkey, which takes commands from anyone who reaches it", () => {
    expect(services.valkey).not.toHaveProperty("ports");
    expect(services.valkey).not.toHaveProperty("network_mode");
  });

  it("keeps data on named volumes", () => {
    expect([
      mounted("prometheus", flag("prometheus", "--storage.tsdb.path")),
      mounted("alertmanager", flag("alertmanager", "--storage.path")),
      mounted("tempo", tempo.storage.trace.wal.path),
      mounted("tempo", tempo.storage.trace.local.path),
      mounted("grafana", "/var/lib/grafana"),
    ]).toEqual(["prometheus", "alertmanager", "tempo/wal", "tempo/blocks", "grafana"]);
  });

  it("has a service listening at every address that a file names", () => {
    const [{ names, port }] = prometheus.scrape_configs[0].dns_sd_configs;
    const text = JSON.stringify([
      Object.values(services).map(({ command, environment }) => [command, environment]),
      prometheus.alerting,
      `${names[0]}:${port}`,
      yaml("deploy/alertmanager/alertmanager.yml"),
      yaml("deploy/grafana/datasources/datasources.yaml"),
      withSharedLimit(read(WEIR_FILE)).replace(/#.*/g, ""),
    ]);
    const addresses = [...text.matchAll(/\b([a-z]+):(\d{4,5})\b/g)].filter(
      ([, host]) => host !== "localhost",
    );
    for (const [address, host, port] of addresses) expect(LISTENS[host], address).toContain(Number(port));
    const named = new Set(addresses.map(([, host]) => host));
    expect(Object.keys(services).filter((name) => !named.has(name))).toEqual(["grafana", "replica"]);
    expect(services.replica.networks.default.aliases).toEqual(names);
  });

  it("publishes every port that a link names, each once", () => {
    const published = Object.values(services).flatMap(({ ports = [] }) =>
      ports.map((port) => port.split(":")[1]),
    );
    const texts = [
      "deploy/prometheus/rules.yml",
      "gateway/demo/around.ts",
      "docs/reference/stack.md",
      "docs/reference/alerts.md",
    ].map(read);
    const linked = [...texts, JSON.stringify([compose, dashboards])].join().match(/(?<=localhost:)\d+/g);
    expect(published).toEqual(expect.arrayContaining(linked));
    expect(new Set(published).size).toBe(published.length);
  });

  it("tells Grafana the scrape interval, and where exemplars lead", () => {
    const { datasources } = yaml("deploy/grafana/datasources/datasources.yaml");
    const { timeInterval, exemplarTraceIdDestinations } = datasources[0].jsonData;
    const [page, explore] = exemplarTraceIdDestinations;
    expect(timeInterval).toBe(prometheus.global.scrape_interval);
    expect(dashboards.map(({ uid }) => `/d/${uid}`)).toContain(page.url.split("?")[0]);
    expect(datasources.find(({ uid }) => uid === explore.datasourceUid).type).toBe("tempo");
  });

  it("takes no address from the shell, whose localhost is not a container's", () => {
    expect(JSON.stringify(compose).match(/(?<=\$\{)\w+/g)).toEqual(["GRAFANA_PASSWORD"]);
  });

  it("lets weir drain before it is killed", async () => {
    const { delay, timeout } = (await loadConfig(pathOf(WEIR_FILE))).config.drain;
    expect(Number.parseInt(services.weir.stop_grace_period, 10) * 1000).toBeGreaterThan(delay + timeout);
  });
});

describe(WEIR_FILE, () => {
  it("is the gateway of `weir demo`", async () => {
    const [alder, birch, cedar, staging, weather, accounts] = LISTENS.demo.map((port, index) => ({
      name: ["alder", "birch", "cedar", "staging", "sky", "vault"][index],
      address: `demo:${port}`,
    }));
    const { upstreams, routes } = parseConfig(
      demoConfig({ hosts: [alder, birch, cedar], staging, weather, accounts }),
    );
    const { config, warnings } = await loadConfig(pathOf(WEIR_FILE));
    expect([config.upstreams, config.routes, warnings]).toEqual([upstreams, routes, []]);
  });

  it("shares its limit once the two lines are uncommented", async () => {
    const folder = scratch({ "weir.yaml": withSharedLimit(read(WEIR_FILE)) });
    const { config, warnings } = await loadConfig(join(folder, "weir.yaml"));
    expect([config.limit_store.url, config.routes[0].rate_limit[0].shared, warnings]).toEqual([
      "redis://valkey:6379",
      true,
      [],
    ]);
  });
});
