#!/usr/bin/env node
import { createRequire } from "node:module";
import { Command } from "commander";
import { ConfigError } from "../config/problems.ts";
import { isEnvoyFlag } from "../envoy/flags.ts";
import { registerCheck } from "./check.ts";
import { registerConsole } from "./console.ts";
/** Commands import what they need only when they run, so `weir --help` never loads the gateway. */
import { registerConvert } from "./convert.ts";
import { registerDemo } from "./demo.ts";
import { registerDiff } from "./diff.ts";
import { registerDoctor } from "./doctor.ts";
import { registerDrain } from "./drain.ts";
import { registerInit } from "./init/command.ts";
import { registerRestore } from "./restore.ts";
import { registerRun } from "./run.ts";
import { registerStatus } from "./status.ts";
import { registerTap } from "./tap.ts";
import { registerWhy } from "./why.ts";

const { version, description } = createRequire(import.meta.url)("../../package.json") as {
  version: string;
  description: string;
};

const program = new Command("weir").description(description).version(version);
registerRun(program);
registerInit(program);
registerCheck(program);
registerConvert(program);
registerDemo(program);
registerWhy(program);
registerStatus(program);
registerConsole(program);
registerTap(program);
registerDiff(program);
registerDrain(program);
registerRestore(program);
registerDoctor(program);

const words = process.argv.slice(2);
// As commander's default command, `run` would also swallow misspelt commands, and with them its suggestions.
const impliesRun =
  /^(-c|--(config|to|mirror|listen|admin|exit-with-parent)\b)/.test(words[0] ?? "") ||
  isEnvoyFlag(words[0] ?? "");

// A reader such as `head` may leave early, which is no failure.
process.stdout.on("error", (error: NodeJS.ErrnoException) => {
  if (error.code !== "EPIPE") throw error;
});

try {
  await program.parseAsync(impliesRun ? ["run", ...words] : words, { from: "user" });
} catch (error) {
  if (!(error instanceof ConfigError)) throw error;
  console.error(error.message);
  process.exitCode = 1;
}
