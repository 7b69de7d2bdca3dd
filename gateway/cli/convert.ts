import type { Command } from "commander";
import { ConfigError, formatProblems } from "../config/problems.ts";

export function registerConvert(program: Command): void {
  program
    .command("convert")
    .description("print the weir file that behaves as an Envoy file does")
    .argument("<file>", "a static Envoy v3 bootstrap, in YAML or JSON")
    .action(convert);
}

async function convert(file: string): Promise<void> {
  const { loadConfig } = await import("./load.ts");
  const { printConfig } = await import("../config/print.ts");
  const { source, warnings, isEnvoy } = await loadConfig(file);
  if (!isEnvoy) throw new ConfigError([{ file, key: [], message: "this is a weir file already" }]);
  if (warnings.length > 0) console.error(formatProblems(warnings, "warning"));
  process.stdout.write(printConfig(source.value, source.substitutions));
}
