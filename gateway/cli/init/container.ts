/** A gateway as it runs in a container, which has neither this machine's loopback nor its files. */
import { readFileSync, statSync } from "node:fs";
import { basename, dirname, isAbsolute, posix, relative, sep } from "node:path";
import { isLoopback } from "../../admin/access.ts";
import { namedFiles } from "../../config/files.ts";
import { namedModules } from "../../config/modules.ts";
import { parseConfig } from "../../config/parse.ts";
import { ConfigError, type KeyPath, type Problem } from "../../config/problems.ts";
import type { Address } from "../../config/schema/addresses.ts";
import type { Config } from "../../config/schema/index.ts";
import { sidecarConfig, sidecarDocument } from "../../config/sidecar.ts";
import { type Found, findAll, valueAt } from "../../config/tree.ts";
import type { Variables } from "./env-file.ts";
import type { InitFlags } from "./flags.ts";
import { addConfig, backendsOf, graceSeconds, ownConfig } from "./gateway.ts";
import type { Plan } from "./plan.ts";
import { shippedYaml } from "./shipped.ts";

export const ADMIN_PORT = 9901;
const MOUNT = "/etc/weir";

export interface Platform {
  /** The shipped config, for its addresses and other settings. */
  template: string;
  /** The folder of the plan that is mounted at /etc/weir. */
  folder: string;
  /** What a container calls the machine that it runs on, if it has a name for it. */
  machine?: string;
}

export interface Container {
  args: string[];
  /** Those of the listeners. */
  ports: number[];
  hosts: Address[];
  /** What weir reads, by path under the mount; the config comes first. */
  files: string[];
  variables: Variables;
  graceSeconds: number;
}

export function isThisMachine(hostname: string): boolean {
  const host = hostname.replace(/^\[|\]$/g, "");
  return isLoopback(host) || isEverywhere(host) || /(^|\.)localhost$/.test(host);
}

function isEverywhere(host: string): boolean {
  return host === "0.0.0.0" || host === "::";
}

/** The URL by which a container reaches what `text` names from here. */
export function fromContainer(plan: Plan, flag: string, text: string, { machine }: Platform): string {
  const url = URL.parse(text.includes("://") ? text : `http://${text}`);
  if (text.startsWith("unix:/"))
    plan.warn("a container has this socket only if you mount its folder", [flag]);
  else if (url !== null && isThisMachine(url.hostname)) {
    const problem = `in a container, ${url.hostname} is the container itself`;
    if (machine === undefined) {
      plan.warn(`${problem}; name a Service, unless the backend will run in the same pod`, [flag]);
      return text;
    }
    const caveat = "On Linux, the service must listen on more than loopback, such as on 0.0.0.0";
    plan.warn(`${problem}, so the stack uses ${machine}. ${caveat}`, [flag]);
    url.hostname = machine;
    if (url.protocol === "https:") plan.warn(`its certificate must name ${machine}`, [flag]);
    return url.href === `${url.origin}/` ? url.origin : url.href;
  }
  return text;
}

export async function addGateway(plan: Plan, flags: InitFlags, platform: Platform): Promise<Container> {
  return flags.config === undefined
    ? fromFlags(plan, flags, platform)
    : fromFile(plan, flags.config, platform);
}

function fromFlags(plan: Plan, flags: InitFlags, platform: Platform): Container {
  const given = { to: backendsOf(flags), mirror: flags.mirror, compare: flags.compare };
  // Before any address is changed, so that an error quotes what was typed.
  sidecarConfig(given);
  const { upstreams, routes } = sidecarDocument({
    ...given,
    to: given.to.map((url) => fromContainer(plan, "--to", url, platform)),
    mirror: given.mirror && fromContainer(plan, "--mirror", given.mirror, platform),
  });
  const document = { ...shippedYaml<object>(platform.template), upstreams, routes };
  addConfig(plan, platform.folder, document);
  return containerOf(parseConfig(document), ["weir.yaml"], [], {});
}

/** The file is copied as it is, so flags do what a container needs. */
async function fromFile(plan: Plan, path: string, platform: Platform): Promise<Container> {
  const { config, origin, variables } = await ownConfig(plan, path);
  const problems = [...unreachableHosts(config, platform), ...unwritableLogs(config)];
  const flags = ["--admin", `0.0.0.0:${ADMIN_PORT}`];
  for (const [index, { address }] of config.listeners.entries()) {
    const key = ["listeners", index, "address"];
    if (address.port === ADMIN_PORT || (address.port === 0 && address.path === undefined)) {
      const message = `a stack needs a fixed port here, other than its admin port ${ADMIN_PORT}`;
      throw new ConfigError(await origin.place([{ key, message }]));
    }
    if (address.path !== undefined)
      problems.push({ key, message: "weir cannot make this socket until you mount a folder for it" });
    else if (isEverywhere(address.host)) continue;
    else if (config.listeners.length === 1) flags.push("--listen", `0.0.0.0:${address.port}`);
    else problems.push({ key, message: "nothing outside the container reaches this; listen on 0.0.0.0" });
  }

  const modules = namedModules(config, dirname(path));
  for (const { key } of modules.slice(0, 1))
    problems.push({ key, message: `what modules import is not copied; add it to ${platform.folder}` });
  const files = new Map([[basename(path), path]]);
  for (const { key, path: file } of [...namedFiles(config, dirname(path)), ...modules]) {
    const inside = relative(dirname(path), file).replaceAll(sep, "/");
    const written = String(valueAt(config, key));
    if (!isAbsolute(written) && !inside.startsWith("../")) files.set(inside, file);
    else {
      const message = `is not copied, so weir will not start until you mount it at ${posix.resolve(MOUNT, written)}`;
      problems.push({ key, message: `${message}; or keep it beside the config, under a relative path` });
    }
  }
  for (const [name, file] of files) {
    const bytes = readFileSync(file);
    const isSecret = bytes.includes("PRIVATE KEY-----") || (statSync(file).mode & 0o004) === 0;
    plan.add(platform.folder + name, bytes, isSecret);
  }
  plan.warnings.push(...(await origin.place(problems)));
  return containerOf(config, [...files.keys()], flags, variables);
}

function containerOf(config: Config, files: string[], flags: string[], variables: Variables): Container {
  return {
    args: ["run", "--config", `${MOUNT}/${files[0]}`, ...flags],
    ports: [...new Set(config.listeners.map(({ address }) => address.port).filter((port) => port !== 0))],
    hosts: Object.values(config.upstreams).flatMap(({ hosts }) => hosts.map(({ address }) => address)),
    files,
    variables,
    graceSeconds: graceSeconds(config),
  };
}

function unreachableHosts(config: Config, { machine }: Platform): Problem[] {
  const fix = machine
    ? `write ${machine}, and on Linux have it listen on more than loopback`
    : "name a Service";
  const loopback = `in a container, loopback is the container itself; ${fix}`;
  const hosts = Object.entries(config.upstreams).flatMap(([name, { hosts }]) =>
    hosts.flatMap(({ address }, index) => {
      const key = ["upstreams", name, "hosts", index, "address"];
      if (address.path !== undefined)
        return [{ key, message: "a container has this socket only if you mount its folder" }];
      return isThisMachine(address.host) ? [{ key, message: loopback }] : [];
    }),
  );
  const urls = leavesOf(config, [])
    .filter(({ key }) => /(^|_)(url|endpoint|webhook)$/.test(String(key.at(-1))))
    .filter(({ value }) => isThisMachine(URL.parse(String(value))?.hostname ?? ""));
  return [...hosts, ...urls.map(({ key }) => ({ key, message: loopback }))];
}

function unwritableLogs(config: Config): Problem[] {
  return findAll(config, "listeners.*.access_logs.*.to")
    .filter(({ value }) => !/^(\/dev\/|std(out|err)$)/.test(String(value)))
    .map(({ key }) => ({ key, message: "the container's files are read-only; mount a folder for this log" }));
}

function leavesOf(value: unknown, key: KeyPath): Found[] {
  if (typeof value !== "object" || value === null) return [{ key, value }];
  const entries = Array.isArray(value) ? [...value.entries()] : Object.entries(value);
  return entries.flatMap(([step, inner]) => leavesOf(inner, [...key, step]));
}
