/** Envoy's `DataSource`: a file, inline text or bytes, or an environment variable. */
import { isUtf8 } from "node:buffer";
import { readFileSync, statSync } from "node:fs";
import { resolve } from "node:path";
import type { Substitution } from "../../config/source/value.ts";
import type { Environment } from "../../config/source/variables.ts";
import type { Message } from "./reader/message.ts";

const MAX_INLINED_BYTES = 2 ** 20;

export class DataSources {
  /** What came from the environment, and so must never be printed. */
  readonly substitutions: Substitution[] = [];
  readonly #env: Environment;
  readonly #readsFiles: boolean;

  constructor(env: Environment, readsFiles: boolean) {
    this.#env = env;
    this.#readsFiles = readsFiles;
  }

  /** An absolute path, since Envoy starts from the working directory and weir from the config's; or PEM text. */
  pem(source: Message | undefined): string | undefined {
    if (source === undefined) return undefined;
    const file = fileOf(source);
    if (file !== undefined) return resolve(file);
    const text = this.#inline(source);
    if (text === undefined || text.includes("-----BEGIN ")) return text;
    return source.refuse(undefined, "expected PEM text, which starts with -----BEGIN");
  }

  content(source: Message | undefined): string | undefined {
    if (source === undefined) return undefined;
    const file = fileOf(source);
    if (file === undefined) return this.#inline(source);
    if (!this.#readsFiles) return "";
    try {
      const status = statSync(file);
      if (status.isFile() && status.size <= MAX_INLINED_BYTES) return textOf(readFileSync(file), source);
      return source.refuse("filename", "expected a regular file of at most 1MiB");
    } catch (error) {
      return source.refuse("filename", `cannot be read: ${(error as Error).message}`);
    }
  }

  #inline(source: Message): string | undefined {
    const bytes = source.literal("inline_bytes");
    if (bytes !== undefined) {
      if (/^[\w+/\s-]*=*\s*$/.test(bytes)) return textOf(Buffer.from(bytes, "base64"), source);
      return source.refuse("inline_bytes", "expected base64");
    }
    const variable = source.text("environment_variable");
    if (variable === undefined) return source.require("inline_string").literal("inline_string");
    const text = Object.hasOwn(this.#env, variable) ? this.#env[variable] : undefined;
    if (text === undefined) return source.refuse("environment_variable", `${variable} is not set`);
    if (text !== "") this.substitutions.push({ key: source.key, template: `\${${variable}}`, text });
    return text;
  }
}

function fileOf(source: Message): string | undefined {
  source.oneOf("filename", "inline_string", "inline_bytes", "environment_variable");
  source.ignore("weir reads files again when it reloads", "watched_directory");
  return source.text("filename");
}

function textOf(bytes: Buffer, source: Message): string | undefined {
  return isUtf8(bytes) ? bytes.toString() : source.refuse(undefined, "weir supports only UTF-8 text here");
}
