/**
 * Installs the package as users do, from `npm pack` and from a git URL, in a folder outside the checkout,
 * and uses it there. It needs git and the npm registry, so it is no part of `npm test`.
 */
import assert from "node:assert/strict";
import { execFileSync, spawn } from "node:child_process";
import { once } from "node:events";
import { cpSync, mkdirSync, mkdtempSync, readdirSync, rmSync, symlinkSync, writeFileSync } from "node:fs";
import { createRequire } from "node:module";
import { tmpdir } from "node:os";
import { basename, join } from "node:path";
import { setTimeout as delay } from "node:timers/promises";
import { fileURLToPath, pathToFileURL } from "node:url";
import manifest from "../../package.json" with { type: "json" };

const CHECKOUT = fileURLToPath(new URL("../..", import.meta.url));
/** Only catches a hang. */
const PATIENCE_MS = 600_000;

/** It compiles only if the types are there and are not `any`, and it ends only if `close` frees everything. */
const EMBEDDER = `
import { type GatewayConfig, startGateway } from "${manifest.name}";

// @ts-expect-error
export const misspelt: GatewayConfig = { routes: [{ upstreem: "app" }] };

const addresses = { listen: "127.0.0.1:0", admin: false, access_log: false } as const;
const app = await startGateway({ ...addresses, routes: [{ respond: { body: "embedded" } }] });
const gateway = await startGateway({
  ...addresses,
  upstreams: { app: { hosts: [app.url] } },
  routes: [{ upstream: "app", match: { regex: "/.*" }, retry: { retries: 2 }, cache: { ttl: "1s" } }],
});
console.log("reply:", await (await fetch(gateway.url)).text());
await gateway.close();
await app.close();
`;

function run(cwd: string, program: string, ...words: string[]) {
  return execFileSync(program, words, {
    cwd,
    encoding: "utf8",
    timeout: PATIENCE_MS,
    stdio: ["ignore", "pipe", "pipe"],
  });
}

async function until<T>(what: string, attempt: () => T | Promise<T>) {
  for (const start = Date.now(); Date.now() - start < PATIENCE_MS / 5; await delay(100)) {
    const result = await attempt();
    if (result) return result;
  }
  throw new Error(`gave up waiting for ${what}`);
}

/** A repository of the working tree as it is, with nothing built. */
function snapshot(folder: string) {
  const unwanted = new Set([".git", "node_modules", "dist"]);
  cpSync(CHECKOUT, folder, { recursive: true, filter: (path) => !unwanted.has(basename(path)) });
  run(folder, "git", "init", "--quiet");
  run(folder, "git", "add", "--all");
  const settings = ["user.name=weir", "user.email=weir@localhost", "commit.gpgsign=false"];
  run(
    folder,
    "git",
    ...settings.flatMap((setting) => ["-c", setting]),
    "commit",
    "--quiet",
    "--message=Snapshot",
  );
}

function pack(repository: string, destination: string) {
  symlinkSync(join(CHECKOUT, "node_modules"), join(repository, "node_modules"));
  run(repository, "npm", "pack", "--pack-destination", destination);
  return join(destination, `${manifest.name}-${manifest.version}.tgz`);
}

async function checkDemo(project: string, weir: string) {
  const demo = spawn(weir, ["demo", "--listen", "0", "--admin", "0"], {
    cwd: project,
    stdio: ["ignore", "pipe", "inherit"],
  });
  const exited = once(demo, "exit");
  let output = "";
  demo.stdout.on("data", (chunk) => {
    output += chunk;
  });
  try {
    const admin = await until("the demo's console", () => {
      assert.equal(demo.exitCode, null, `the demo ended early:\n${output}`);
      return /console\b.*?(http:\/\/[\d.:]+)/i.exec(output)?.[1];
    });
    const get = async (path: string) => {
      const reply = await fetch(new URL(path, admin));
      const body = await reply.text();
      assert(reply.ok && body !== "", `${path} gave ${reply.status}: ${body}`);
      return body;
    };
    const assets = (await get("/")).match(/(?<=(src|href)=")[^"#]+\.(js|css|svg)(?=")/g) ?? [];
    assert(
      assets.some((path) => path.endsWith(".js")),
      "the console has no script",
    );
    for (const path of assets) await get(path);
    await until("the demo's traffic", async () =>
      /^weir_requests_total\{.*code="200".*\} [1-9]/m.test(await get("/metrics")),
    );
    assert.match(run(project, weir, "status", "--admin", admin), /127\.0\.0\.1:\d+/);
    demo.kill("SIGINT");
    assert.deepEqual(await exited, [0, null]);
  } finally {
    demo.kill("SIGKILL");
  }
}

function checkEmbedding(project: string) {
  writeFileSync(join(project, "embed.ts"), EMBEDDER);
  const compilerOptions = { strict: true, module: "nodenext", target: "es2023", types: [] };
  writeFileSync(join(project, "tsconfig.json"), JSON.stringify({ compilerOptions, files: ["embed.ts"] }));
  run(project, join(CHECKOUT, "node_modules/.bin/tsc"));
  assert.match(run(project, process.execPath, "embed.js"), /^reply: embedded$/m);
}

/** Every target reads shipped files, so one that the package lacks fails here. */
function checkInit(project: string, weir: string) {
  for (const target of ["compose", "kubernetes", "launchd"])
    run(project, weir, "init", target, "--for", target, "--to", "http://app:8080");
  run(project, weir, "init", "prometheus", "--for", "prometheus");
  run(project, weir, "check", "compose/deploy/weir/weir.yaml");
}

async function checkGlobalInstall(prefix: string, spec: string) {
  mkdirSync(prefix);
  run(prefix, "npm", "install", "--global", "--prefix", prefix, "--no-audit", "--prefer-offline", spec);
  const weir = join(prefix, "bin/weir");
  await checkDemo(prefix, weir);
  run(prefix, weir, "init", "stack", "--to", "http://app:8080");
  console.log(`${basename(prefix)}: the command, the demo, the console and init work`);
}

async function checkInstall(project: string, spec: string) {
  mkdirSync(project);
  writeFileSync(join(project, "package.json"), JSON.stringify({ private: true, type: "module" }));
  run(project, "npm", "install", "--no-audit", "--no-fund", "--prefer-offline", spec);
  const shipped = readdirSync(join(project, "node_modules", manifest.name));
  assert(!shipped.includes("gateway") && !shipped.includes("test"), `it ships ${shipped}`);
  const weir = join(project, "node_modules/.bin/weir");
  assert.equal(run(project, weir, "--version").trim(), manifest.version);
  await checkDemo(project, weir);
  checkEmbedding(project);
  assert("properties" in createRequire(`${project}/`)(`${manifest.name}/schema.json`));
  console.log(`${basename(project)}: the command, the demo, the console and startGateway work`);
}

const scratch = mkdtempSync(join(tmpdir(), "weir-packaging-"));
try {
  const repository = join(scratch, "repository");
  snapshot(repository);
  await checkInstall(join(scratch, "from-tarball"), pack(repository, scratch));
  checkInit(join(scratch, "from-tarball"), join(scratch, "from-tarball/node_modules/.bin/weir"));
  const url = `git+${pathToFileURL(repository)}`;
  await checkInstall(join(scratch, "from-git"), url);
  await checkGlobalInstall(join(scratch, "global-from-git"), url);
} finally {
  rmSync(scratch, { recursive: true, force: true });
}
