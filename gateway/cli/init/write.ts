/** Puts a plan on disk. */
import { chmodSync, existsSync, lstatSync, mkdirSync, readFileSync, rmSync, writeFileSync } from "node:fs";
import { dirname, join } from "node:path";
import { ConfigError } from "../../config/problems.ts";
import type { Plan, PlannedFile } from "./plan.ts";

const MAX_NAMED = 5;

interface Change {
  path: string;
  bytes: Buffer;
  mode: number;
  state: "new" | "same" | "differs";
}

/** Writes nothing if a file that differs is in the way, unless `force` is set. */
export function write(plan: Plan, force: boolean): void {
  const files = new Map(plan.files);
  const secrets = [...files].filter(([, { isSecret }]) => isSecret).map(([path]) => path);
  if (secrets.length > 0) files.set(".gitignore", { content: (existing) => ignoring(secrets, existing) });
  try {
    const changes = [...files].map(([path, file]) => changeOf(join(plan.folder, path), file));
    const inTheWay = changes.filter(({ state }) => state === "differs").map(({ path }) => path);
    if (inTheWay.length > 0 && !force) throw refusal(inTheWay);
    changes.forEach(apply);
  } catch (error) {
    if (!(error instanceof Error && "syscall" in error)) throw error;
    throw new ConfigError([{ file: plan.folder, key: [], message: `cannot be written: ${error.message}` }]);
  }
}

function ignoring(paths: string[], existing: string): string {
  const lines = existing.split("\n").slice(0, existing.endsWith("\n") || existing === "" ? -1 : undefined);
  const patterns = paths.map((path) => `/${path.replace(/[\\*?[ ]/g, "\\$&")}`);
  return `${[...lines, ...patterns.filter((pattern) => !lines.includes(pattern))].join("\n")}\n`;
}

function changeOf(path: string, { content, isSecret }: PlannedFile): Change {
  const isTaken = lstatSync(path, { throwIfNoEntry: false }) !== undefined;
  const existing = existsSync(path) ? readFileSync(path) : undefined;
  const bytes = Buffer.from(typeof content === "function" ? content(existing?.toString() ?? "") : content);
  const state = existing?.equals(bytes) ? "same" : isTaken ? "differs" : "new";
  return { path, bytes, mode: isSecret ? 0o600 : 0o644, state };
}

function refusal(paths: string[]): ConfigError {
  const rest = paths.length > MAX_NAMED ? `so do ${paths.length - MAX_NAMED} more. ` : "";
  return new ConfigError([
    ...paths.slice(0, MAX_NAMED).map((file) => ({ file, key: [], message: "exists, and differs" })),
    { key: [], message: `${rest}Nothing was written; --force replaces files, and keeps your secrets` },
  ]);
}

/** Modes are set whatever the umask is, since each container reads its files as a user of its own. */
function apply({ path, bytes, mode, state }: Change): void {
  if (state === "same") return;
  makeFolder(dirname(path));
  // A new file, so that a secret takes on neither an old mode nor the far end of a link.
  rmSync(path, { force: true });
  writeFileSync(path, bytes, { mode, flag: "wx" });
  chmodSync(path, mode);
}

function makeFolder(path: string): void {
  if (existsSync(path)) return;
  makeFolder(dirname(path));
  mkdirSync(path);
  chmodSync(path, 0o755);
}
