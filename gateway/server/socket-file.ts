/** The file of a Unix socket that weir listens on. */
import { once } from "node:events";
import { chmodSync, rmSync, statSync } from "node:fs";
import { lstat, rm, stat } from "node:fs/promises";
import { connect } from "node:net";
import { dirname } from "node:path";

/** Closing a server removes its file, but a process that exits closes nothing. */
const bound = new Set<string>();

function removeAll(): void {
  for (const path of bound) rmSync(path, { force: true });
}

export class SocketFile {
  readonly #path: string;
  /** What the umask gave it. */
  readonly #firstMode: number;
  #mode: number | undefined;

  /** The server has just bound `path`. */
  constructor(path: string) {
    this.#path = path;
    this.#firstMode = statSync(path).mode & 0o777;
    if (bound.size === 0) process.on("exit", removeAll);
    bound.add(path);
  }

  permit(mode: number | undefined): void {
    if (mode !== this.#mode) chmodSync(this.#path, mode ?? this.#firstMode);
    this.#mode = mode;
  }

  /** Its server is closing, after which the path may be another process's. */
  release(): void {
    bound.delete(this.#path);
    if (bound.size === 0) process.off("exit", removeAll);
  }
}

/** Removes a socket that a dead process left behind. Throws the reason if `path` cannot be taken. */
export async function clearPath(path: string): Promise<void> {
  const folder = dirname(path);
  // Node would report a missing folder as a lack of rights.
  await stat(folder).catch((error: NodeJS.ErrnoException) => {
    throw error.code === "ENOENT" ? new Error(`the folder ${folder} does not exist`) : error;
  });
  const found = await lstat(path).catch(() => undefined);
  if (found === undefined) return;
  if (!found.isSocket())
    throw new Error("a file that is not a socket is there; move it, or choose another path");
  if (!(await isStale(path))) throw new Error("another process may be listening on it; stop that one first");
  await rm(path, { force: true });
}

/** Only a refusal proves it. A full backlog, or a lack of rights, does not. */
async function isStale(path: string): Promise<boolean> {
  const probe = connect(path);
  try {
    await once(probe, "connect");
    return false;
  } catch (error) {
    const { code } = error as NodeJS.ErrnoException;
    return code === "ECONNREFUSED" || code === "ENOENT";
  } finally {
    probe.destroy();
  }
}
