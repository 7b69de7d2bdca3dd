/** The command, as a user runs it. These tests have their own runner so that nothing else can move them. */
import { spawn } from "node:child_process";
import { once } from "node:events";
import { rmSync } from "node:fs";
import { join } from "node:path";
import { fileURLToPath } from "node:url";
import { afterAll, expect, vi } from "vitest";
import { bundleCommand } from "./bundle.ts";

export const ROOT = fileURLToPath(new URL("../../", import.meta.url));
export const OWN_VARIABLE = /^(OTEL|WEIR)_/;

export type Cleanups = (() => unknown)[];

const built = await bundleCommand(ROOT);
afterAll(() => rmSync(built, { recursive: true }));

export function node(words: string[], env: Record<string, string> = {}) {
  const inherited = Object.entries(process.env).filter(([name]) => !OWN_VARIABLE.test(name));
  const child = spawn(process.execPath, words, {
    cwd: ROOT,
    env: { ...Object.fromEntries(inherited), ...env },
    // Only a hang lasts this long.
    timeout: 120_000,
    killSignal: "SIGKILL",
  });
  const output = { stdout: "", stderr: "" };
  for (const stream of ["stdout", "stderr"] as const) {
    child[stream].setEncoding("utf8").on("data", (text: string) => {
      output[stream] += text;
    });
  }
  return { child, output, ended: once(child, "close").then(([status]) => ({ status, ...output })) };
}

export function weir(words: string[], env: Record<string, string> = {}) {
  return node([join(built, "main.mjs"), ...words], env);
}

/** The standard output of a command that must exit with `status`. */
export async function outputOf(words: string[], status = 0, env: Record<string, string> = {}) {
  const ended = await weir(words, env).ended;
  expect(ended.status, `weir ${words.join(" ")}\n${ended.stderr}`).toBe(status);
  return ended.stdout;
}

export function until<Value>(what: string, look: () => Value | Promise<Value>) {
  return vi.waitFor(
    async () => {
      const found = await look();
      if (!found) throw new Error(`still waiting for ${what}`);
      return found;
    },
    { timeout: 45_000, interval: 25 },
  );
}

/** Starts a gateway, and reads its addresses from its log. */
export async function serve(words: string[], cleanups: Cleanups, env: Record<string, string> = {}) {
  const running = weir(words, env);
  cleanups.push(() => running.child.kill("SIGKILL"));
  const lines = () =>
    running.output.stdout
      .split("\n")
      .slice(0, -1)
      .map((line) => JSON.parse(line));
  const logged = (event: string) => lines().find((line) => line.event === event);
  await until("the gateway to listen", () => logged("listening") || running.child.exitCode !== null);
  expect(running.child.exitCode, running.output.stderr).toBeNull();
  const { listeners, admin } = logged("listening");
  return { ...running, lines, logged, url: listeners[0] as string, admin: new URL(admin).origin };
}
