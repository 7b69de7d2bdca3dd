/**
 * Rehearses the repository's Compose stack, and one that `weir init` writes from a packed tarball.
 * The builds need the npm registry, so it is no part of `npm test`. All else happens in namespaces of its own.
 */
import { spawn } from "node:child_process";
import { once } from "node:events";
import { cpSync, mkdirSync, mkdtempSync, readFileSync, rmSync, symlinkSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { basename, join } from "node:path";
import { fileURLToPath } from "node:url";
import { buildSync } from "esbuild";
import { withSharedLimit } from "../stack/shipped.ts";
import { locate, type Need } from "../support/needs.ts";
import { build, buildContext, plainEnv } from "./dockerfile.ts";
import type { Props } from "./scenes.ts";
import { run } from "./shell.ts";

const here = (path: string) => fileURLToPath(new URL(path, import.meta.url));
const CHECKOUT = here("../..");
const UNSHARE = ["--net", "--mount", "--pid", "--mount-proc", "--kill-child"];
const NEEDS: Need[] = [
  "docker-compose",
  "prometheus",
  "prometheus-alertmanager",
  "valkey-server",
  "chromium",
  "ip",
  "wget",
  "git",
];

type Stack = Omit<Props, "scene" | "standIn">;

async function lacking() {
  const mayUnshare = await run(["unshare", ...UNSHARE, "true"]).then(
    () => true,
    () => false,
  );
  return [...(mayUnshare ? [] : ["root on Linux"]), ...NEEDS.filter((need) => locate(need) === undefined)];
}

/** A clone has nothing built, and no .env. */
function clone(folder: string) {
  const unwanted = new Set([".git", "node_modules", "dist", ".env"]);
  cpSync(CHECKOUT, folder, { recursive: true, filter: (path) => !unwanted.has(basename(path)) });
  return folder;
}

async function repository(scratch: string): Promise<Stack> {
  const folder = clone(join(scratch, "clone"));
  // As the manual says.
  await run(["chmod", "-R", "a+rX", "deploy", "dashboards", "prometheus.yml"], { cwd: folder });
  const config = join(folder, "deploy/weir/weir.yaml");
  writeFileSync(config, withSharedLimit(readFileSync(config, "utf8")));
  const context = await buildContext(CHECKOUT, join(scratch, "context"));
  const built = await build(join(folder, "deploy/Dockerfile"), context, scratch);
  return { folder, built, weir: join(built.root, "app/bin/weir") };
}

async function init(scratch: string): Promise<Stack> {
  const source = clone(join(scratch, "source"));
  symlinkSync(join(CHECKOUT, "node_modules"), join(source, "node_modules"));
  const packed = await run(["npm", "pack", "--silent"], { cwd: source, env: plainEnv() });
  const [prefix, empty] = [join(scratch, "global"), join(scratch, "empty")];
  mkdirSync(empty);
  const options = { cwd: empty, env: plainEnv() };
  const tarball = join(source, packed.trim().split("\n").at(-1));
  await run(["npm", "install", "--global", "--prefix", prefix, "--no-audit", tarball], options);

  const weir = join(prefix, "bin/weir");
  // The first has Grafana's usual port.
  const backends = "--to localhost:3000 --to localhost:7002";
  const receivers = "--webhook http://localhost:7000 --slack http://localhost:7000/slack";
  // The strictest umask, since no container runs as the owner of the files.
  await run(["sh", "-c", `umask 077 && "$0" init stack ${backends} ${receivers}`, weir], options);
  const folder = join(empty, "stack");
  return {
    folder,
    weir,
    built: await build(join(folder, "image/Dockerfile"), join(folder, "image"), scratch),
  };
}

async function rehearse(scene: Props["scene"], scratch: string, standIn: string) {
  const props: Props = { scene, standIn, ...(await { repository, init }[scene](scratch)) };
  console.log(`${scene}: the image is built`);
  const node = [process.execPath, "--import", "tsx", here("scenes.ts"), JSON.stringify(props)];
  const env = { ...process.env, HOME: scratch, TMPDIR: scratch };
  const [status] = await once(
    spawn("unshare", [...UNSHARE, ...node], { stdio: ["pipe", "inherit", "inherit"], env }),
    "exit",
  );
  if (status !== 0) throw new Error(`${scene}: the rehearsal failed`);
}

const missing = await lacking();
if (missing.length > 0) {
  console.error(`skipped the rehearsal: needs ${missing.join(", ")}; .ci/run installs the programs`);
  process.exit(process.env.WEIR_TEST_ALL === "1" ? 1 : 0);
}

// Docker builds and mounts with this one.
process.umask(0o022);
const scratch = mkdtempSync(join(tmpdir(), "weir-rehearsal-"));
process.on("exit", () => rmSync(scratch, { recursive: true, force: true, maxRetries: 5 }));
for (const signal of ["SIGINT", "SIGTERM"]) process.on(signal, () => process.exit(1));

const standIn = join(scratch, "stand-in");
const outfile = join(standIn, "opt/stand-in.cjs");
buildSync({ entryPoints: [here("stand-in.ts")], bundle: true, platform: "node", outfile });
const scenes = process.argv.length > 2 ? process.argv.slice(2) : ["repository", "init"];
const ends = await Promise.allSettled(
  scenes.map((scene: Props["scene"]) => rehearse(scene, scratch, standIn)),
);
for (const end of ends) if (end.status === "rejected") throw end.reason;
