/** The Dockerfile's steps, done by hand: a folder stands for each stage's file system. */
import { cpSync, existsSync, mkdirSync } from "node:fs";
import { basename, delimiter, join } from "node:path";
import { expect, it } from "vitest";
import { backend } from "../support/backend.ts";
import { send } from "../support/client.ts";
import { describeWith } from "../support/needs.ts";
import { start, succeed } from "./programs.ts";
import { pathOf, read, scratch } from "./shipped.ts";

const steps = read("deploy/Dockerfile")
  .replace(/\\\n/g, "")
  .split("\n")
  .filter((line) => /^[A-Z]/.test(line))
  .map((line) => /^(\w+) (.*)/.exec(line).slice(1));

/** What .dockerignore lets through; in a clone, only what git tracks. */
async function buildContext(git: string) {
  const [everything, ...exceptions] = read(".dockerignore").match(/^[^#\n].*/gm);
  expect(everything).toBe("*");
  const paths = exceptions.map((line) => line.slice(1));
  const files = existsSync(pathOf(".git"))
    ? (await succeed(git, ["ls-files", "-z", "--", ...paths], { cwd: pathOf("") })).split("\0").slice(0, -1)
    : paths;
  const context = scratch();
  for (const file of files) cpSync(pathOf(file), join(context, file), { recursive: true });
  // As a checkout under umask 077.
  await succeed("chmod", ["-R", "go-rwx", context]);
  return context;
}

async function build(context: string) {
  // Without what `npm test` added, which would lend the build this checkout's tools.
  const PATH = process.env.PATH.split(delimiter).filter((folder) => !folder.includes("node_modules/.bin"));
  const { NODE_ENV: _, npm_config_local_prefix: __, ...inherited } = process.env;
  inherited.npm_config_prefer_offline = "true";
  const roots = new Map<string, string>();
  let stage = { root: "", cwd: "", env: {}, ENTRYPOINT: [], CMD: [] };

  for (const [instruction, text] of steps) {
    const words = text.split(/\s+/);
    if (instruction === "FROM") {
      const root = scratch();
      stage = { root, cwd: root, env: { ...inherited, PATH: PATH.join(delimiter) }, ENTRYPOINT: [], CMD: [] };
      roots.set(words[2], root);
    } else if (instruction === "WORKDIR") {
      stage.cwd = join(stage.root, text);
      mkdirSync(stage.cwd, { recursive: true });
    } else if (instruction === "COPY") {
      const from = words[0].startsWith("--from=") ? roots.get(words.shift().split("=")[1]) : context;
      const target = words.pop();
      for (const source of words) {
        const to = join(stage.cwd, target, target.endsWith("/") ? basename(source) : "");
        cpSync(join(from, source), to, { recursive: true, verbatimSymlinks: true });
      }
    } else if (instruction === "ENV") {
      for (const [name, value] of words.map((word) => word.split("=")))
        stage.env[name] = value
          .replace(/^\//, `${stage.root}/`)
          .replace(/\$(\w+)/g, (_, other) => stage.env[other]);
    } else if (instruction === "RUN") {
      await succeed("sh", ["-c", text], { cwd: stage.cwd, env: stage.env });
    } else if (instruction === "ENTRYPOINT" || instruction === "CMD") {
      stage[instruction] = JSON.parse(text);
    } else {
      expect(["USER", "EXPOSE"], "a step that this test cannot replay").toContain(instruction);
    }
  }
  return stage;
}

describeWith(["git"], "the Dockerfile", ({ git }) => {
  // `npm ci` needs the registry.
  it.runIf(process.env.WEIR_TEST_ALL === "1")(
    "builds a gateway that serves, with its console and without the build's tools",
    async () => {
      const { cwd, env, ENTRYPOINT, CMD } = await build(await buildContext(git));
      for (const tool of ["typescript", "vitest"])
        expect(existsSync(join(cwd, "node_modules", tool))).toBe(false);
      const unreadable = ["package.json", "LICENSE", "dist", "!", "-perm", "-o=r"];
      expect(await succeed("find", unreadable, { cwd })).toBe("");

      const { address } = await backend(200);
      const config = {
        listen: 0,
        admin: 0,
        upstreams: { app: { hosts: address } },
        routes: [{ upstream: "app" }],
      };
      const mounts = scratch({ [CMD.at(-1)]: JSON.stringify(config) });
      const [program, ...words] = [...ENTRYPOINT, ...CMD].map((word) => word.replace(/^\//, `${mounts}/`));
      const weir = start(program, words, { cwd, env });
      const url = await weir.printed(/listening on (http:[\d/.:]+)/);
      const adminUrl = await weir.printed(/console on (http:\/\/[\d.:]+)/);

      expect(await send(url)).toMatchObject({ status: 200, text: "status 200" });
      for (const path of ["/", "/ready", "/healthz", "/metrics"])
        expect((await send(adminUrl, path)).status, path).toBe(200);
      weir.child.kill("SIGTERM");
      expect((await weir.ended).status).toBe(0);
    },
    300_000,
  );
});
