import { relative } from "node:path";
import { type Command, Option } from "commander";
import type { ZodType } from "zod";
import { ConfigError, type Problem } from "../config/problems.ts";
import { systemClock } from "../core/clock.ts";
import type { Output } from "../demo/screen.ts";
import { closeOnSignal } from "./signals.ts";

interface Flags {
  listen: string;
  admin: string;
  around?: string;
  backends?: string;
}

export function registerDemo(program: Command): void {
  program
    .command("demo")
    .description("run a gateway with flaky backends, staging and traffic")
    .option("--listen <address>", "where clients connect; port 0 picks a free one", "127.0.0.1:10000")
    .option("--admin <address>", "the admin port", "127.0.0.1:9901")
    .addOption(
      new Option(
        "--around <url>",
        "as in Compose: run only backends, traffic and an alert receiver, for the gateway at this URL",
      ).conflicts("listen"),
    )
    .option("--backends <address>", "with --around, the first of seven ports (default: 127.0.0.1:8080)")
    .action(demo);
}

async function demo(flags: Flags, command: Command): Promise<void> {
  const { StartError } = await import("../server/listen.ts");
  const output = {
    write: (text: string) => void process.stdout.write(text),
    colour: process.stdout.hasColors?.() ?? false,
  };
  if (flags.around === undefined && flags.backends !== undefined)
    command.error("error: --backends needs --around");
  try {
    await (flags.around === undefined ? playWhole(flags, output) : playAround(flags, output));
  } catch (error) {
    if (error instanceof StartError) throw new ConfigError([blameFlag(error)]);
    throw error instanceof ConfigError ? new ConfigError(error.problems.map(blameFlag)) : error;
  }
}

/** Restates a problem in terms of the flag that mends it. Any other is about the environment, and stays. */
function blameFlag({ key, message }: Problem): Problem {
  const name = String(key[0]).replace("listeners", "listen");
  if (!["listen", "admin", "around", "backends"].includes(name)) return { key, message };
  const advice =
    name !== "backends" && message.includes("is in use") ? ` (--${name} 0 picks a free one)` : "";
  return { key: [`--${name}`], message: message + advice };
}

async function playWhole({ listen, admin }: Flags, output: Output): Promise<void> {
  const { startDemo } = await import("../demo/demo.ts");
  // `npm start` in a clone puts no `weir` on the reader's PATH.
  const command = process.argv[1]?.endsWith("main.js") ? `node ${relative(".", process.argv[1])}` : "weir";
  const { gateway, close } = await startDemo({ listen, admin, command, output }, { clock: systemClock });
  closeOnSignal(close);
  // The admin API can stop the gateway too.
  void gateway.closed.then(() => process.exit(0));
}

async function playAround(
  { around, admin, backends = "127.0.0.1:8080" }: Flags,
  output: Output,
): Promise<void> {
  const { formatAddress, httpUrl, listenAddress } = await import("../config/schema/addresses.ts");
  const { BACKEND_PORTS, startSurroundings } = await import("../demo/around.ts");
  const url = read("around", httpUrl, around);
  const adminUrl = `http://${formatAddress(read("admin", listenAddress, admin))}`;
  const room = listenAddress.refine(
    ({ port }) => port + BACKEND_PORTS <= 65536,
    "leaves too few ports above it",
  );
  const surroundings = await startSurroundings(read("backends", room, backends), output, systemClock);
  closeOnSignal(surroundings.close);
  await surroundings.play({ url, adminUrl, token: process.env.WEIR_ADMIN_TOKEN });
}

function read<Value>(flag: string, schema: ZodType<Value>, text: string | undefined): Value {
  const { data, error } = schema.safeParse(text);
  if (error) throw new ConfigError(error.issues.map(({ message }) => ({ key: [flag], message })));
  return data;
}
