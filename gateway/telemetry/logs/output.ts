/** Standard output and error, such that no state of theirs can stop requests or a shutdown. */
import { constants, fstatSync, openSync, write } from "node:fs";
import { setTimeout as delay } from "node:timers/promises";
import { isatty } from "node:tty";
import { promisify } from "node:util";

const RETRY_MS = 20;
const writeSome = promisify(write);

/** As much of a `Writable` as a sink needs. */
export interface Output {
  write(bytes: Buffer, done: (error?: Error | null) => void): unknown;
  on?(event: "error", listener: () => void): unknown;
  off?(event: "error", listener: () => void): unknown;
}

const outputs: { 1?: Output; 2?: Output } = {};

/** Node writes to terminals and files synchronously, so a paused terminal or slow disk would stop every request. */
export function standardStream(fd: 1 | 2): Output {
  const stats = fstatSync(fd);
  if (stats.isFIFO() || stats.isSocket()) return fd === 1 ? process.stdout : process.stderr;
  outputs[fd] ??= inOrder(isatty(fd) ? withoutBlocking(fd) : fd);
  return outputs[fd];
}

/** A write to a paused terminal holds its thread, and the process cannot exit until that returns. */
function withoutBlocking(fd: number): number {
  try {
    return openSync(`/proc/self/fd/${fd}`, constants.O_WRONLY | constants.O_NONBLOCK | constants.O_NOCTTY);
  } catch {
    return fd;
  }
}

/** Not a `WriteStream`, which is finished by its first error, although a full disk gets room again. */
function inOrder(fd: number): Output {
  let last = Promise.resolve();
  return {
    write(bytes, done) {
      last = last.then(() => writeAll(fd, bytes)).then(() => done(), done);
    },
  };
}

async function writeAll(fd: number, bytes: Buffer): Promise<void> {
  for (let at = 0; at < bytes.length; ) {
    try {
      at += (await writeSome(fd, bytes.subarray(at))).bytesWritten;
    } catch (error) {
      if ((error as NodeJS.ErrnoException).code !== "EAGAIN") throw error;
      await delay(RETRY_MS, undefined, { ref: false });
    }
  }
}
