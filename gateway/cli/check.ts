import type { Command } from "commander";
import { formatProblems } from "../config/problems.ts";
import { concealingReplacer } from "../config/source/secrets.ts";
import { REDACTED } from "../core/redact.ts";
import { plural } from "../core/text.ts";

export function registerCheck(program: Command): void {
  program
    .command("check")
    .description("validate a config without touching the network")
    .showHelpAfterError("Usage: weir check FILE")
    .argument("<file>", "a YAML or JSON config")
    .option("--no-files", "leave the files that the config names unread")
    .option("--json", "print the config with every default filled in")
    .action(check);
}

async function check(file: string, options: { json?: boolean; files: boolean }): Promise<void> {
  const { loadConfig } = await import("./load.ts");
  const { config, warnings, origin } = await loadConfig(file, { files: options.files });
  if (options.files) {
    const { checkFiles } = await import("../app/config-file.ts");
    await checkFiles({ config, origin }, file);
  }
  if (warnings.length > 0) console.error(formatProblems(warnings, "warning"));
  if (options.json) {
    const conceal = concealingReplacer(origin.substitutions);
    const apiKeys = new Set<unknown>(
      config.routes.flatMap(({ auth }) => Object.values(auth?.api_key?.keys ?? {}).flat()),
    );
    const hide = (value: unknown): unknown => (apiKeys.has(value) ? REDACTED : withoutPrivateKey(value));
    console.log(JSON.stringify(config, (key, value) => hide(conceal(key, value)), 2));
    return;
  }
  const notes = warnings.filter(({ isNote }) => isNote).length;
  const counts = [
    plural(config.routes.length, "route"),
    plural(Object.keys(config.upstreams).length, "upstream"),
    ...(warnings.length > notes ? [plural(warnings.length - notes, "warning")] : []),
    ...(notes > 0 ? [plural(notes, "note")] : []),
  ];
  console.log(`${file} is valid: ${counts.join(", ")}`);
}

function withoutPrivateKey(value: unknown): unknown {
  return typeof value === "string" && value.includes("PRIVATE KEY-----") ? REDACTED : value;
}
