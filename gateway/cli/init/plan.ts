/** All that `weir init` will write and say. A target fills it in, so bad input leaves no half-written folder. */
import { basename, resolve } from "node:path";
import { ConfigError, type Problem } from "../../config/problems.ts";
import type { InitFlags } from "./flags.ts";

export interface PlannedFile {
  /** A function adds to what the file holds already. */
  content: string | Uint8Array | ((existing: string) => string);
  /** Read by its owner alone, and ignored by git. */
  isSecret?: boolean;
}

export interface Target {
  readonly flags: readonly (keyof InitFlags)[];
  fill(plan: Plan, flags: InitFlags): Promise<void>;
}

export class Plan {
  readonly folder: string;
  /** By path in the folder, with forward slashes. */
  readonly files = new Map<string, PlannedFile>();
  readonly warnings: Problem[] = [];
  /** What to do next, line by line. */
  readonly advice: string[] = [];

  constructor(folder: string) {
    this.folder = resolve(folder);
  }

  /** Tells this stack or service from others on the machine. */
  get name(): string {
    const words =
      basename(this.folder)
        .toLowerCase()
        .match(/[a-z\d]+/g) ?? [];
    const rest = words.filter((word) => word !== "weir").join("-");
    return `weir-${rest.slice(0, 40) || "gateway"}`;
  }

  add(path: string, content: PlannedFile["content"], isSecret = false): void {
    if (this.files.has(path))
      throw new ConfigError([{ file: path, key: [], message: "two files need this name; rename yours" }]);
    this.files.set(path, { content, isSecret });
  }

  warn(message: string, key: Problem["key"] = []): void {
    this.warnings.push({ key, message });
  }
}

/** A word of a command that people will paste into a shell. */
export function shellWord(text: string): string {
  return /^[\w@%+=:,./-]+$/.test(text) ? text : `'${text.replaceAll("'", "'\\''")}'`;
}
