/** The project's docker-compose.yml without its demo. Files keep their paths, so one manual serves both. */
import { existsSync } from "node:fs";
import { join } from "node:path";
import { ADMIN_PORT, addGateway, type Container, fromContainer, isThisMachine } from "../container.ts";
import { addEnvFile, type Variables } from "../env-file.ts";
import { GATEWAY_FLAGS, type InitFlags, LINK_FLAGS, RECEIVER_FLAGS } from "../flags.ts";
import { type Links, linked, linksOf } from "../links.ts";
import { type Plan, shellWord, type Target } from "../plan.ts";
import { Ports } from "../ports.ts";
import { ALERTMANAGER_FILE, alertmanagerConfig } from "../receivers.ts";
import { addImage, shippedFiles, shippedYaml, toYaml } from "../shipped.ts";

const PLATFORM = {
  template: "deploy/weir/weir.yaml",
  folder: "deploy/weir/",
  machine: "host.docker.internal",
};
const FILE = "docker-compose.yml";
const IMAGE_USER = 1000;
/** The mounted folders also hold tests and, in a clone, its owner's secrets. */
const IS_CONFIG = /(?<!\.test)\.(ya?ml|json)$/;

interface Service {
  [key: string]: unknown;
  command?: string[];
  environment?: Record<string, string | null>;
  ports?: string[];
  volumes?: string[];
  profiles?: string[];
}

type Services = Record<"weir" | "alertmanager" | "grafana", Service> & Record<string, Service>;

export const compose: Target = { flags: [...GATEWAY_FLAGS, ...LINK_FLAGS, ...RECEIVER_FLAGS], fill };

async function fill(plan: Plan, flags: InitFlags): Promise<void> {
  const container = await addGateway(plan, flags, PLATFORM);
  const secrets = addAlertmanager(plan, flags);
  const shipped = shippedYaml<{ services: Services; volumes: object }>(FILE);
  const services = Object.fromEntries(
    Object.entries(shipped.services).filter(([name, { profiles }]) => name !== "demo" && !profiles),
  ) as Services;

  const { weir, ...others } = services;
  const ports = new Ports(plan, portsInUse(container, flags));
  const listeners = publish("weir", weir, [...container.ports, ADMIN_PORT], ports);
  const admin = listeners.pop();
  const published = Object.fromEntries(
    Object.entries(others).map(([name, service]) => [name, publish(name, service, portsOf(service), ports)]),
  );
  const links = linksOf({
    ...flags,
    grafanaUrl: flags.grafanaUrl ?? `http://localhost:${published.grafana?.[0]}`,
    consoleUrl: flags.consoleUrl ?? `http://localhost:${admin}`,
  });
  for (const path of Object.values(others).flatMap(mountedFiles))
    if (!plan.files.has(path) && IS_CONFIG.test(path)) plan.add(path, linked(path, links));
  addImage(plan);

  services.weir = gatewayService(weir, container, links, ["GRAFANA_PASSWORD", ...Object.keys(secrets)]);
  openPrivateFiles(plan, services.weir, container);
  services.grafana = grafanaService(services.grafana, links);
  services.alertmanager.extra_hosts = weir.extra_hosts;

  // Compose copies these into the container, whose user could not read a private file through a mount.
  const names = Object.keys(secrets);
  const sources = Object.fromEntries(names.map((name) => [name.toLowerCase(), { environment: name }]));
  if (names.length > 0) services.alertmanager.secrets = Object.keys(sources);
  const file = {
    name: plan.name,
    services,
    volumes: shipped.volumes,
    ...(names.length > 0 && { secrets: sources }),
  };
  const heading = "Written by `weir init`. Ports are published on loopback only, and secrets are in .env.";
  plan.add(FILE, toYaml(file, heading));
  addEnvFile(plan, ".env", {
    reader: "compose",
    random: ["WEIR_ADMIN_TOKEN", "GRAFANA_PASSWORD"],
    given: { ...container.variables, ...secrets },
  });
  advise(plan, listeners, container, links);
}

/** Those of the reader's backends and receivers on this machine. */
function portsInUse({ hosts }: Container, { webhook, slack }: InitFlags): number[] {
  const receivers = [webhook, slack]
    .flatMap((text) => URL.parse(text ?? "") ?? [])
    .map(({ hostname, port }) => ({ host: hostname, port: Number(port) }));
  return [...hosts, ...receivers]
    .filter(({ host }) => host === PLATFORM.machine || isThisMachine(host))
    .map(({ port }) => port);
}

function portsOf({ ports = [] }: Service): number[] {
  return ports.map((mapping) => Number(mapping.split(":").at(-1)));
}

/** Returns the machine's port for each of the container's. A flag that says where people find it follows. */
function publish(name: string, service: Service, inside: number[], ports: Ports): number[] {
  const outside = inside.map((port) => ports.publish(name, port));
  service.ports = inside.map((port, index) => `127.0.0.1:${outside[index]}:${port}`);
  service.command &&= service.command.map((word) =>
    word.replace(`//localhost:${inside[0]}`, `//localhost:${outside[0]}`),
  );
  return outside;
}

/** Returns the variables that hold the receivers' secrets. */
function addAlertmanager(plan: Plan, flags: InitFlags): Variables {
  const secrets: Variables = {};
  function keep(name: string, value: string): string {
    secrets[`ALERT_${name.toUpperCase()}`] = value;
    return `/run/secrets/alert_${name}`;
  }
  const reachable = { ...flags };
  for (const flag of ["webhook", "slack"] as const) {
    const url = flags[flag];
    if (url?.includes("://")) reachable[flag] = fromContainer(plan, `--${flag}`, url, PLATFORM);
  }
  plan.add(
    ALERTMANAGER_FILE,
    alertmanagerConfig(reachable, keep, "After a change: docker compose restart alertmanager"),
  );
  if (RECEIVER_FLAGS.every((flag) => flags[flag] === undefined))
    plan.warn(
      "alerts will only show in Grafana and Alertmanager; --webhook, --slack or --pagerduty sends them on",
    );
  return secrets;
}

function mountedFiles({ volumes = [] }: Service): string[] {
  return volumes.flatMap((volume) => /^\.\/([^:]+)/.exec(volume)?.[1] ?? []).flatMap(shippedFiles);
}

/** Compose would take a `$` for the start of a variable. */
function literal(text: string): string {
  return text.replaceAll("$", "$$$$");
}

function gatewayService(shipped: Service, container: Container, links: Links, secrets: string[]): Service {
  const { depends_on: _, ...service } = shipped;
  return {
    ...service,
    attach: true,
    build: { context: "image" },
    command: container.args.map(literal),
    environment: {
      ...shipped.environment,
      WEIR_CONSOLE_URL: literal(links.consoleUrl),
      // All of .env reaches weir, which has no use for these.
      ...Object.fromEntries(
        secrets.filter((name) => !(name in container.variables)).map((name) => [name, ""]),
      ),
    },
    stop_grace_period: `${container.graceSeconds}s`,
  };
}

function grafanaService(shipped: Service, { grafanaUrl }: Links): Service {
  const environment = {
    ...shipped.environment,
    GF_SERVER_ROOT_URL: literal(`${grafanaUrl}/`),
    // What others can reach asks for a login.
    GF_AUTH_ANONYMOUS_ENABLED: String(isThisMachine(new URL(grafanaUrl).hostname)),
    // git leaves .env behind, and a clone of the stack must not fall back on a known password.
    GF_SECURITY_ADMIN_PASSWORD: `\${GRAFANA_PASSWORD:?run weir init again, or put it in .env}`,
  };
  return { ...shipped, environment };
}

/** On Linux a mount keeps a file's owner. So weir runs as the owner of its private files, unless that is root. */
function openPrivateFiles(plan: Plan, weir: Service, { files }: Container): void {
  const paths = files.map((file) => PLATFORM.folder + file).filter((path) => plan.files.get(path)?.isSecret);
  if (process.platform !== "linux" || paths.length === 0) return;
  const [user, group] = [process.getuid?.(), process.getgid?.()];
  if (user !== 0) weir.user = `${user}:${group}`;
  else
    for (const path of paths)
      plan.warn(
        `only root can read this copy, and weir runs as another user: sudo chown ${IMAGE_USER} ${shellWord(path)}`,
      );
}

function advise(plan: Plan, ports: number[], { files }: Container, { grafanaUrl, consoleUrl }: Links): void {
  // Compose keeps an old image, and a container whose mounted files or secrets alone have changed.
  const again = existsSync(join(plan.folder, FILE)) ? " --build --force-recreate" : "";
  plan.advice.push(
    `  cd ${shellWord(plan.folder)}`,
    `  docker compose up${again}`,
    "",
    `Gateway  ${ports.map((port) => `localhost:${port}`).join(", ")}, set up in ${PLATFORM.folder}${files[0]}`,
    `Grafana  ${grafanaUrl}; the password of admin is in .env`,
    `Console  ${consoleUrl}; for a link that signs you in: docker compose exec weir weir console`,
    "Check    weir doctor, in that folder, once it is up",
  );
}
