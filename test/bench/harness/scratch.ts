import { mkdtempSync, rmSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import type { Scope } from "./scope.ts";

let root: string | undefined;

function remove(path: string): void {
  rmSync(path, { recursive: true, force: true, maxRetries: 3 });
}

/** A directory holding `files`, gone when the scope ends or the run is interrupted. */
export function scratchDirectory(scope: Scope, files: Record<string, string | Buffer> = {}): string {
  if (root === undefined) {
    const created = mkdtempSync(join(tmpdir(), "weir-bench-"));
    process.on("exit", () => remove(created));
    root = created;
  }
  const directory = mkdtempSync(join(root, "run-"));
  for (const [name, content] of Object.entries(files)) writeFileSync(join(directory, name), content);
  scope.defer(() => remove(directory));
  return directory;
}
