/** A Dockerfile's steps, done by hand: a folder stands for each stage's file system, and this machine for its base. */
import assert from "node:assert/strict";
import { cpSync, existsSync, mkdirSync, mkdtempSync, readFileSync } from "node:fs";
import { basename, delimiter, join } from "node:path";
import { run } from "./shell.ts";

export interface Image {
  /** The files that it adds to its base. */
  root?: string;
  workdir: string;
  user: string;
  /** `$PATH` stands for the base's. */
  env: Record<string, string>;
  entrypoint: string[];
  cmd: string[];
}

/** Copies what .dockerignore lets through; in a clone, only what git tracks. */
export async function buildContext(checkout: string, context: string) {
  const [everything, ...exceptions] = readFileSync(join(checkout, ".dockerignore"), "utf8").match(
    /^[^#\n].*/gm,
  );
  assert.equal(everything, "*");
  const paths = exceptions.map((line) => line.slice(1));
  const files = existsSync(join(checkout, ".git"))
    ? (await run(["git", "ls-files", "-z", "--", ...paths], { cwd: checkout })).split("\0").slice(0, -1)
    : paths;
  for (const file of files) cpSync(join(checkout, file), join(context, file), { recursive: true });
  // As a checkout under umask 077.
  await run(["chmod", "-R", "go-rwx", context]);
  return context;
}

/** Without what npm gave this process, which would lend the build this checkout's tools. */
export function plainEnv() {
  const { NODE_ENV: _, npm_config_local_prefix: __, PATH, ...rest } = process.env;
  const folders = PATH.split(delimiter).filter((folder) => !folder.includes("node_modules/.bin"));
  return { ...rest, PATH: folders.join(delimiter), npm_config_prefer_offline: "true" };
}

export async function build(dockerfile: string, context: string, scratch: string) {
  const steps = readFileSync(dockerfile, "utf8")
    .replace(/\\\n/g, "")
    .matchAll(/^([A-Z]+) (.*)/gm);
  const roots = new Map<string, string>();
  let image: Image;
  for (const [, instruction, text] of steps) {
    const words = text.split(/\s+/);
    if (instruction === "FROM") {
      const root = mkdtempSync(join(scratch, "stage-"));
      image = { root, workdir: "/", user: "0:0", env: {}, entrypoint: [], cmd: [] };
      roots.set(words[2], root);
    } else if (instruction === "WORKDIR") {
      image.workdir = text;
      mkdirSync(join(image.root, text), { recursive: true });
    } else if (instruction === "COPY") {
      const from = words[0].startsWith("--from=") ? roots.get(words.shift().split("=")[1]) : context;
      const target = words.pop();
      for (const source of words) {
        const to = join(image.root, image.workdir, target, target.endsWith("/") ? basename(source) : "");
        mkdirSync(join(to, ".."), { recursive: true });
        // Unlike cpSync, this keeps the modes of folders too, as COPY does.
        await run(["cp", "-aT", join(from, source), to]);
      }
    } else if (instruction === "ENV") {
      Object.assign(image.env, Object.fromEntries(words.map((word) => word.split("="))));
    } else if (instruction === "RUN") {
      await run(["sh", "-c", text], {
        cwd: join(image.root, image.workdir),
        env: { ...image.env, ...plainEnv() },
      });
    } else if (instruction === "USER") {
      image.user = text;
    } else if (instruction === "ENTRYPOINT" || instruction === "CMD") {
      image[instruction.toLowerCase()] = JSON.parse(text);
    } else {
      assert.equal(instruction, "EXPOSE", "a step that cannot be replayed");
    }
  }
  return image;
}
