/** `docker compose up` without Docker: each service runs in a root and a network namespace of its own. */
import assert from "node:assert/strict";
import { spawn } from "node:child_process";
import { existsSync, mkdirSync, readdirSync, readFileSync, statSync, writeFileSync } from "node:fs";
import { dirname, join } from "node:path";
import { parseEnv } from "node:util";
import type { Image } from "./dockerfile.ts";
import { prefixes } from "./images.ts";
import { GATEWAY, type Network } from "./network.ts";
import { run, until } from "./shell.ts";

const BASE = ["/usr", "/bin", "/sbin", "/lib", "/lib64", "/etc/alternatives", "/etc/ssl"];
const HONOURED =
  "build image command environment volumes secrets ports networks extra_hosts depends_on healthcheck read_only";
/** No program here runs as root or gains a privilege, and none is stopped or restarted. */
const MOOT = "profiles attach logging restart init stop_grace_period cap_drop security_opt";

function write(path: string, text: string) {
  mkdirSync(dirname(path), { recursive: true });
  writeFileSync(path, text);
}

async function bind(source: string, target: string, readOnly = true) {
  if (statSync(source).isDirectory()) mkdirSync(target, { recursive: true });
  else write(target, "");
  await run(["mount", "--bind", ...(readOnly ? ["-o", "ro"] : []), source, target]);
}

async function makeRoot(root: string, service, image: Image, secretOf: (name: string) => string) {
  mkdirSync(root, { recursive: true });
  await run(["mount", "-t", "tmpfs", "-o", "mode=755", "root", root]);
  for (const path of new Set([...BASE.filter(existsSync), ...prefixes()])) await bind(path, root + path);
  for (const path of ["/proc", "/dev/null", "/dev/urandom"]) await bind(path, root + path, false);
  for (const name of image.root ? readdirSync(image.root) : [])
    await bind(join(image.root, name), join(root, name));
  mkdirSync(`${root}/tmp`, { recursive: true });
  await run(["chmod", "1777", `${root}/tmp`]);

  const hosts = (service.extra_hosts ?? []).map((entry) =>
    entry.replace(/(.*)[=:]host-gateway/, `${GATEWAY} $1`),
  );
  write(`${root}/etc/hosts`, ["127.0.0.1 localhost", ...hosts, ""].join("\n"));
  write(`${root}/etc/resolv.conf`, `nameserver ${GATEWAY}\noptions ndots:0\n`);
  for (const { source } of service.secrets ?? []) write(`${root}/run/secrets/${source}`, secretOf(source));
  for (const { type, source, target, read_only = false } of service.volumes ?? []) {
    if (type === "bind") await bind(source, root + target, read_only);
    else {
      // A new volume takes the owner that the image gives its folder.
      mkdirSync(root + target, { recursive: true });
      const [uid, gid] = image.user.split(":");
      await run(["mount", "-t", "tmpfs", "-o", `mode=700,uid=${uid},gid=${gid}`, source, root + target]);
    }
  }
  if (service.read_only) await run(["mount", "-o", "remount,ro", root]);
}

/** `images` go by their names without a tag, and the one that Compose would build is `built`. */
export async function up(
  network: Network,
  folder: string,
  images: Record<string, Image & { probe?: string[] }>,
  flags: string[] = [],
) {
  const options = { cwd: folder, env: { PATH: process.env.PATH } };
  const project = JSON.parse(await run(["docker-compose", ...flags, "config", "--format", "json"], options));
  const secretOf = (name: string) =>
    parseEnv(readFileSync(join(folder, ".env"), "utf8"))[project.secrets[name].environment];
  const logs: Record<string, string> = {};
  process.on("exit", (status) => {
    for (const [name, text] of status === 0 ? [] : Object.entries(logs))
      console.error(`--- ${name}\n${text.slice(-3000)}`);
  });

  async function start(name: string) {
    const service = project.services[name];
    for (const key of Object.keys(service).filter((one) => service[one] !== null))
      assert(`${HONOURED} ${MOOT}`.split(" ").includes(key), `the rehearsal does not know ${name}.${key}`);
    await Promise.all(Object.keys(service.depends_on ?? {}).map(healthy));

    const image = images[service.build ? "built" : service.image.split(":")[0]];
    const root = `/run/containers/${name}`;
    await makeRoot(root, service, image, secretOf);
    const address = await network.join(
      [name, ...(service.networks.default?.aliases ?? [])],
      service.ports ?? [],
    );

    const path = [...prefixes().map((prefix) => `${prefix}/bin`), "/usr/bin"].join(":");
    const variables = {
      ...image.env,
      PATH: (image.env.PATH ?? "$PATH").replace("$PATH", path),
      ...service.environment,
    };
    const [uid, gid] = image.user.split(":");
    // The config writes a literal `$` as `$$`.
    const inside = (words: string[]) =>
      [
        ["nsenter", `--net=/run/netns/${name}`, "unshare", `--root=${root}`, `--wd=${image.workdir}`],
        [
          "setpriv",
          `--reuid=${uid}`,
          `--regid=${gid}`,
          "--clear-groups",
          "--no-new-privs",
          "--bounding-set=-all",
        ],
        [
          "env",
          "-i",
          ...Object.entries(variables).flatMap(([key, value]) => (value === null ? [] : `${key}=${value}`)),
        ],
        words,
      ].flatMap((part) => part.map((word) => word.replaceAll("$$", "$")));

    const [program, ...words] = inside([...image.entrypoint, ...(service.command ?? image.cmd)]);
    const child = spawn(program, words).on("close", (status) => assert.fail(`${name} ended with ${status}`));
    logs[name] = "";
    for (const stream of [child.stdout, child.stderr])
      stream.on("data", (chunk) => {
        logs[name] += chunk;
      });
    const exec = (...command: string[]) => run(inside(command));
    const [form, ...probe] = service.healthcheck.test;
    assert.equal(form, "CMD");
    await until(`${name} to be healthy`, () => exec(...(image.probe ?? probe)).then(() => true));
    return { address, exec, log: () => logs[name] };
  }

  const started = new Map<string, ReturnType<typeof start>>();
  function healthy(name: string) {
    if (!started.has(name)) started.set(name, start(name));
    return started.get(name);
  }
  const names = Object.keys(project.services);
  return Object.fromEntries(
    await Promise.all(names.map(async (name) => [name, await healthy(name)] as const)),
  );
}
