/**
 * Notices changed files by looking at them. File events follow an inode, which a rename-on-save or a
 * ConfigMap's swap of links leaves behind, and many mounts deliver no events at all.
 */
import { stat } from "node:fs/promises";
import type { Clock, Timer } from "../core/clock.ts";

export const POLL_MS = 500;

/** Changes whenever the file at the end of the path does. A pipe can be read only once, so its stamp never does. */
export async function stampOf(path: string): Promise<string> {
  try {
    const stats = await stat(path);
    return stats.isFile() ? [stats.ino, stats.size, stats.mtimeMs, stats.ctimeMs].join() : "special";
  } catch {
    return "missing";
  }
}

export class Watcher {
  readonly #clock: Clock;
  readonly #onChange: () => Promise<unknown>;
  /** By path, the stamp from just before the file was last read. */
  #read: ReadonlyMap<string, string> = new Map();
  #lastSeen = "";
  #timer: Timer | undefined;
  #closed = false;

  constructor(clock: Clock, onChange: () => Promise<unknown>) {
    this.#clock = clock;
    this.#onChange = onChange;
  }

  watch(stamps: ReadonlyMap<string, string>): void {
    this.#read = stamps;
    if (this.#timer === undefined) this.#schedule();
  }

  /** A file that is watched already keeps its stamp, which is from an earlier reading. */
  watchAlso(stamps: ReadonlyMap<string, string>): void {
    this.watch(new Map([...stamps, ...this.#read]));
  }

  close(): void {
    this.#closed = true;
    this.#timer?.cancel();
  }

  #schedule(): void {
    const wanted = !this.#closed && this.#read.size > 0;
    this.#timer = wanted ? this.#clock.after(POLL_MS, () => void this.#look()) : undefined;
  }

  async #look(): Promise<void> {
    const read = this.#read;
    const seen = (await Promise.all([...read.keys()].map(stampOf))).join(" ");
    // Acting only on what has held still for one poll lets a writer finish, and a key catch up with its certificate.
    const settled = seen === this.#lastSeen && read === this.#read && !this.#closed;
    this.#lastSeen = seen;
    if (settled && seen !== [...read.values()].join(" ")) await this.#onChange();
    this.#schedule();
  }
}
