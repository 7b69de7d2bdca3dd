import { mkdtempSync, rmSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { onTestFinished } from "vitest";
import { loadConfig } from "../../gateway/cli/load.ts";
import type { LoadedConfig } from "../../gateway/config/load.ts";
import { ConfigError, formatProblems, type Problem } from "../../gateway/config/problems.ts";
import type { Environment } from "../../gateway/config/source/variables.ts";

/** One line, so that a test's own text starts on line 2. */
export const UPSTREAMS = "upstreams: { orders: { hosts: 127.0.0.1:8080 } }\n";

export function saveConfig(content: string | Uint8Array): string {
  const folder = mkdtempSync(join(tmpdir(), "weir-"));
  onTestFinished(() => rmSync(folder, { recursive: true }));
  const file = join(folder, "weir.yaml");
  writeFileSync(file, content);
  return file;
}

export function load(content: string | Uint8Array, env: Environment = {}): Promise<LoadedConfig> {
  return loadConfig(saveConfig(content), { env });
}

/** Problems as `line:column: key: message`. */
export function printed(problems: readonly Problem[]): string[] {
  return problems.map((problem) =>
    formatProblems([{ ...problem, file: undefined }], "error").replace("error: ", ""),
  );
}

export async function errorsOf(content: string | Uint8Array, env?: Environment): Promise<string[]> {
  try {
    await load(content, env);
    return [];
  } catch (error) {
    if (error instanceof ConfigError) return printed(error.problems);
    throw error;
  }
}
