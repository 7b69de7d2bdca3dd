import { type Command, Option } from "commander";
import { inert } from "../../core/escape.ts";
import { AdminError } from "../admin-client.ts";
import { discover } from "./discover.ts";
import { describeFailure, type Fleet } from "./fleet.ts";

const DEFAULT_ADMIN: readonly string[] = ["http://127.0.0.1:9901"];

export interface AdminOptions {
  admin: readonly string[];
  json?: boolean;
}

/**
 * Adds a command with `--admin` and `--json`. An `AdminError`, or a replica that fails, is printed, and exits 1.
 * `onError` is for a command whose output is due even then.
 */
export function adminCommand<Options extends AdminOptions>(
  program: Command,
  name: string,
  run: (fleet: Fleet, options: Options, ...operands: string[]) => Promise<void>,
  onError?: (messages: readonly string[], options: Options) => void,
): Command {
  const command = program
    .command(name)
    .addOption(
      new Option(
        "--admin <url>",
        "an admin port, or several if repeated; a token comes from WEIR_ADMIN_TOKEN",
      )
        .env("WEIR_ADMIN_URL")
        .default(DEFAULT_ADMIN, DEFAULT_ADMIN.join())
        .argParser((urls: string, earlier: readonly string[]) => [
          ...(earlier === DEFAULT_ADMIN ? [] : earlier),
          ...urls.trim().split(/\s+/),
        ]),
    )
    .option("--json", "print JSON");
  return command.action(async () => {
    const options = command.opts<Options>();
    let fatal: string | undefined;
    let fleet: Fleet | undefined;
    try {
      fleet = await discover(options.admin);
      await run(fleet, options, ...command.args);
    } catch (error) {
      if (!(error instanceof AdminError)) throw error;
      fatal = error.message;
    }
    const messages = (fleet?.failures.map(describeFailure) ?? []).concat(fatal ?? []);
    if (fatal !== undefined) onError?.(messages, options);
    for (const message of messages) {
      console.error(`error: ${inert(message)}`);
      process.exitCode = 1;
    }
  });
}

/** The value of `--wait`. The schema is slow to load, so only a command that is given one does. */
export async function waitMs(text: string): Promise<number> {
  const { duration } = await import("../../config/schema/values.ts");
  const { data, error } = duration.safeParse(text);
  if (data === undefined) throw new AdminError(`--wait: ${error?.issues[0]?.message}`);
  return data;
}
