/** The file of secrets. Each program that reads one has its own idea of quotes. */
import { randomBytes } from "node:crypto";
import { parseEnv } from "node:util";
import { ConfigError } from "../../config/problems.ts";
import type { Plan } from "./plan.ts";

export type Variables = Record<string, string>;

/** A value on one line, or undefined if the reader has no way to spell it. */
const SPELLINGS = {
  compose: (value: string) =>
    `"${value
      .replace(/[\\"$]/g, "\\$&")
      .replaceAll("\n", "\\n")
      .replaceAll("\r", "\\r")}"`,
  kustomize: (value: string) => (/[\r\n]/.test(value) ? undefined : value),
  node: (value: string) =>
    ["'", '"', "`"]
      .map((quote) => quote + value.replaceAll("\n", "\\n") + quote)
      .find((quoted) => (parseEnv(`NAME=${quoted}`) as Variables).NAME === value),
} satisfies Record<string, (value: string) => string | undefined>;

interface EnvFile {
  reader: keyof typeof SPELLINGS;
  /** Made up once. A later run leaves them, since Grafana and browsers remember them. */
  random: string[];
  given: Variables;
}

export function addEnvFile(plan: Plan, path: string, { reader, random, given }: EnvFile): void {
  function line(name: string, value: string): string {
    const spelt = /^[\w-]+$/.test(value) ? value : SPELLINGS[reader](value);
    if (spelt !== undefined) return `${name}=${spelt}`;
    const message = `${reader} cannot read this value from ${path}, for its quotes or line breaks`;
    throw new ConfigError([{ key: [name], message }]);
  }

  function amended(existing: string): string {
    const lines = existing === "" ? [] : existing.replace(/\n$/, "").split("\n");
    const indexOf = (name: string): number =>
      lines.findLastIndex((each) => /^(?:export )?(\w+) *=/.exec(each)?.[1] === name);
    for (const [name, value] of Object.entries(given)) {
      const index = indexOf(name);
      lines[index < 0 ? lines.length : index] = line(name, value);
    }
    for (const name of random) if (indexOf(name) < 0) lines.push(line(name, randomBytes(24).toString("hex")));
    return `${lines.join("\n")}\n`;
  }
  plan.add(path, amended, true);
}
