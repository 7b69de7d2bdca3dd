/** Where the stack's programs are: by a flag, else by the ports that the folder's Compose file publishes. */
import { existsSync, readFileSync } from "node:fs";
import { join } from "node:path";
import { unescape as unescapeLogin } from "node:querystring";
import { parseEnv } from "node:util";
import { parse } from "yaml";
import { z } from "zod";
import { isLoopback } from "../../admin/access.ts";
import { ConfigError } from "../../config/problems.ts";
import { type Place, Service } from "./service.ts";

/** In the order that Compose looks for them. */
const COMPOSE_FILES = ["compose.yaml", "compose.yml", "docker-compose.yml", "docker-compose.yaml"];
const PORT_MAPPING = /^(?:(.+):)?(\d+):(\d+)(?:\/tcp)?$/;
const ANY_ADDRESS = /^(0\.0\.0\.0|\[?::\]?)?$/;

const PROGRAMS = {
  admin: { name: "weir", container: "weir" },
  listener: { name: "weir's listener", container: "weir" },
  prometheus: { name: "Prometheus", container: "prometheus" },
  alertmanager: { name: "Alertmanager", container: "alertmanager" },
  grafana: { name: "Grafana", container: "grafana" },
  tempo: { name: "Tempo", container: "tempo" },
};

type Program = keyof typeof PROGRAMS;
type Variables = Readonly<Record<string, string | undefined>>;

export type Flags = Partial<Record<Program, string>> & { wait: number; testAlert?: boolean };

export interface Stack {
  readonly weir: Service;
  /** Each is undefined if its flag says `off`. */
  readonly prometheus: Service | undefined;
  readonly alertmanager: Service | undefined;
  readonly grafana: Service | undefined;
  readonly tempo: Service | "through Grafana" | undefined;
  /** Takes the URL that weir listens on, which inside a container is not the one to ask. */
  listener(own: URL | undefined): Service | undefined;
  readonly waitMs: number;
  readonly testAlert: boolean;
}

const scalar = z.union([z.string(), z.number()]);
const longMapping = z
  .object({ host_ip: z.string().default("0.0.0.0"), published: scalar.default(""), target: scalar })
  .transform(({ host_ip, published, target }) => `${host_ip}:${published}:${target}`);
const composeFile = z.object({
  services: z.record(z.string(), z.object({ ports: z.array(z.union([scalar, longMapping])).default([]) })),
});

function refuse(key: string, message: string): never {
  throw new ConfigError([{ key: [key], message }]);
}

function read<Value>(path: string, understand: (text: string) => Value): Value | undefined {
  try {
    return existsSync(path) ? understand(readFileSync(path, "utf8")) : undefined;
  } catch (error) {
    const { code, message } = error as NodeJS.ErrnoException;
    return refuse(path, `cannot be read (${code ?? message.split("\n")[0]})`);
  }
}

/** Gives `host:port` for a container's port, if the Compose file publishes it. */
function publishedPorts(
  folder: string,
  variables: Variables,
): (container: string, port: number) => string | undefined {
  const path = COMPOSE_FILES.map((name) => join(folder, name)).find(existsSync);
  const document = path && read(path, (text): unknown => parse(text, { merge: true, logLevel: "error" }));
  const services = composeFile.safeParse(document).data?.services;
  return (container, port) => {
    for (const mapping of services?.[container]?.ports ?? []) {
      const filled = String(mapping).replace(
        /\$\{(\w+)(?::?-(.*?))?\}/g,
        (_, name: string, otherwise = "") => variables[name] || otherwise,
      );
      const [, host = "", published, target] = PORT_MAPPING.exec(filled) ?? [];
      if (Number(target) !== port) continue;
      return `${ANY_ADDRESS.test(host) ? "127.0.0.1" : host.replace(/^[^[].*:.*|^:.*/, "[$&]")}:${published}`;
    }
    return undefined;
  };
}

function basic(user: string, password: string): string {
  return `Basic ${Buffer.from(`${user}:${password}`).toString("base64")}`;
}

/** Takes a port, `host:port` or a URL. A login in the URL, or the token of a console link, is its authorization. */
function placeOf(flag: Program, address: string): Place {
  const url = URL.parse(
    address.includes("://") ? address : `http://${address.replace(/^:?(?=\d+$)/, "127.0.0.1:")}`,
  );
  if (url === null || !/^https?:$/.test(url.protocol))
    refuse(`--${flag}`, "takes host:port or a URL that starts with http:// or https://");
  const token = new URLSearchParams(url.hash.slice(1)).get("token");
  const login = url.username ? basic(unescapeLogin(url.username), unescapeLogin(url.password)) : undefined;
  return {
    ...PROGRAMS[flag],
    flag,
    url: new URL(url.pathname.replace(/\/*$/, "/").replace(/^\/+/, "/"), url.origin),
    authorization: token ? bearer(token) : login,
  };
}

function bearer(token: string): string {
  if (!/^[ -~]+$/.test(token)) refuse("token", "can hold only printable ASCII");
  return `Bearer ${token}`;
}

export function findStack(folder: string, flags: Flags, shell: Variables): Stack {
  if (!existsSync(folder)) refuse(folder, "there is no such folder");
  const saved: Variables = read(join(folder, ".env"), parseEnv) ?? {};
  const published = publishedPorts(folder, { ...saved, ...shell });

  function place(program: Program, port: number): Place {
    const address = flags[program] ?? published(PROGRAMS[program].container, port) ?? String(port);
    // WEIR_ADMIN_URL may list replicas.
    return placeOf(program, address.trim().replace(/\s.*/s, ""));
  }

  /** The folder's secrets are for the folder's stack, so a flag cannot send them to another machine. */
  function secret(name: string, { flag, url }: Place): string | undefined {
    const host = url.hostname.replace(/^\[|\]$/g, "");
    const isOwn = !(flag in flags) || host === "localhost" || isLoopback(host);
    return (shell[name] || (isOwn ? saved[name] : undefined))?.trim() || undefined;
  }

  function admin(): Place {
    const at = place("admin", 9901);
    const token = secret("WEIR_ADMIN_TOKEN", at);
    return { ...at, authorization: at.authorization ?? (token && bearer(token)) };
  }

  function grafana(): Place {
    const at = place("grafana", 3000);
    const [token, password] = [secret("GRAFANA_TOKEN", at), secret("GRAFANA_PASSWORD", at)];
    return {
      ...at,
      authorization: at.authorization ?? (token ? bearer(token) : password && basic("admin", password)),
      loginFix:
        "Set GRAFANA_PASSWORD to admin's password, or GRAFANA_TOKEN to a service account's token. " +
        "Grafana keeps the password of its first start.",
    };
  }

  if (flags.admin === "off") refuse("--admin", "cannot be off, since the checks start there");
  if (flags.testAlert && flags.alertmanager === "off") refuse("--test-alert", "needs Alertmanager");
  const unlessOff = (program: Program, find: () => Place): Service | undefined =>
    flags[program] === "off" ? undefined : new Service(find());
  const weir = new Service(admin());
  const givenListener =
    flags.listener === undefined ? undefined : unlessOff("listener", () => place("listener", 0));

  return {
    weir,
    prometheus: unlessOff("prometheus", () => place("prometheus", 9090)),
    alertmanager: unlessOff("alertmanager", () => place("alertmanager", 9093)),
    grafana: unlessOff("grafana", grafana),
    tempo: flags.tempo === undefined ? "through Grafana" : unlessOff("tempo", () => place("tempo", 3200)),
    listener(own) {
      if (flags.listener !== undefined || own === undefined) return givenListener;
      const { protocol, port } = own;
      const number = Number(port || (protocol === "https:" ? 443 : 80));
      const mapped = flags.admin === undefined ? published("weir", number) : undefined;
      return new Service(
        placeOf("listener", `${protocol}//${mapped ?? `${weir.place.url.hostname}:${number}`}`),
      );
    },
    waitMs: flags.wait * 1000,
    testAlert: flags.testAlert ?? false,
  };
}
