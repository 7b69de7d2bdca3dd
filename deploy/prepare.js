/**
 * Runs before the build that npm starts on an install, and mends `npm install -g GIT_URL`.
 *
 * To build a git package, npm runs `npm install` in a temporary clone. That run inherits `-g`. So it installs
 * no build tools, and it replaces the package's new global folder with a link to the clone, which is about to
 * be deleted. It would also wipe the dependencies that are being unpacked there. package.json bundles one
 * dependency for that reason: npm unpacks a package with a bundle first, and the others after it.
 */
import { execFileSync } from "node:child_process";
import { existsSync, mkdirSync, realpathSync, unlinkSync } from "node:fs";
import { join, sep } from "node:path";

const { env } = process;
const here = realpathSync(".");
const isGlobal = env.npm_config_global === "true" || env.npm_config_location === "global";

if (isGlobal && !existsSync("node_modules/typescript")) {
  const flags = ["--global=false", "--location=project", "--include=dev", "--ignore-scripts", "--no-audit"];
  execFileSync(process.execPath, [env.npm_execpath, "ci", "--prefix", here, ...flags], { stdio: "inherit" });
}

// A link to any other folder is what `npm install -g .` asks for.
if (isGlobal && here.startsWith(realpathSync(env.npm_config_cache) + sep)) {
  const lib = process.platform === "win32" ? "" : "lib";
  const installed = join(env.npm_config_global_prefix, lib, "node_modules", env.npm_package_name);
  if (existsSync(installed) && realpathSync(installed) === here) {
    unlinkSync(installed);
    mkdirSync(installed);
  }
}
