import { readFileSync } from "node:fs";
import { join } from "node:path";
import { Command } from "commander";
import { vi } from "vitest";
import { parse } from "yaml";
import { registerInit } from "../../gateway/cli/init/command.ts";
import { scratch } from "../stack/shipped.ts";

/** Legal in a path and in a value, and special to YAML, a shell, Compose, systemd or XML. */
export const AWKWARD = `a b $HOME \${X} $(y) $$ 'c' "d" 5% %h & <e> #f \\n é`;
export const PUBLIC = {
  grafana: "https://ops.example/it's/$g&50%25",
  console: "https://weir.example:8443/$$c",
};
export const LINK_FLAGS = ["--grafana-url", `${PUBLIC.grafana}/`, "--console-url", PUBLIC.console];

export const newFolder = (name = "stack") => join(scratch(), name);

/** Runs the command in this process. */
export async function init(folder: string, ...words: string[]) {
  const [log, error] = (["log", "error"] as const).map((name) => vi.spyOn(console, name).mockReturnValue());
  try {
    const program = new Command().exitOverride();
    registerInit(program);
    await program.parseAsync(["init", folder, ...words], { from: "user" });
    const read = (path: string) => readFileSync(join(folder, path), "utf8");
    return {
      folder,
      advice: log.mock.calls.join("\n"),
      warnings: error.mock.calls.join("\n"),
      path: (path: string) => join(folder, path),
      read,
      yaml: (path: string) => parse(read(path)),
    };
  } finally {
    log.mockRestore();
    error.mockRestore();
  }
}
