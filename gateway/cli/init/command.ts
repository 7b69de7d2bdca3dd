import { type Command, Option } from "commander";
import { type InitFlags, TARGET_NAMES } from "./flags.ts";

function repeated(value: string, earlier: string[] = []): string[] {
  return [...earlier, value];
}

export function registerInit(program: Command): void {
  program
    .command("init")
    .description("write a ready stack or service for your own backends")
    .showHelpAfterError("Usage: weir init DIR --to URL, or weir init DIR -c FILE")
    .argument("<dir>", "the folder to write")
    .addOption(new Option("--for <target>", "what will run it").choices(TARGET_NAMES).default("compose"))
    .addOption(
      new Option("-c, --config <file>", "a weir or Envoy file").conflicts(["to", "mirror", "compare"]),
    )
    .option("--to <url>", "a backend; repeat it for several", repeated)
    .option("--mirror <url>", "also send a copy of every request here, writes included")
    .option("--compare", "compare the mirror's replies with the backend's, for weir diff")
    .option("--grafana-url <url>", "where people open Grafana (default: http://localhost:3000)")
    .option("--console-url <url>", "where people open the console (default: http://localhost:9901)")
    .option("--webhook <url>", "post alerts here")
    .option("--slack <url>", "send alerts to this Slack incoming webhook")
    .option("--pagerduty <key>", "page with this Events API v2 key")
    .option("--image <name>", "kubernetes: the name to push the image under")
    .option("--scrape <address>", "prometheus: an admin port; repeat it for several", repeated)
    .option("--listen <address>", "systemd, launchd: where clients connect")
    .option("--admin <address>", 'systemd, launchd: the admin port, or "off"')
    .option("--force", "replace files that differ; secrets stay")
    .action(async (folder: string, flags: InitFlags) => (await import("./init.ts")).init(folder, flags));
}
