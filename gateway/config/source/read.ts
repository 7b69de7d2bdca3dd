/** From a path to bytes. */
import { createReadStream } from "node:fs";
import { ConfigError } from "../problems.ts";

export const MAX_FILE_BYTES = 8 * 2 ** 20;

const REASONS: Record<string, string> = {
  ENOENT: "no such file",
  ENOTDIR: "no such file",
  EISDIR: "this is a folder, not a file (Docker makes one when the file to mount does not exist)",
  EACCES: "no permission to read this file",
};

/** Reads as a stream, since a pipe or a device states no size. */
export async function readBytes(file: string): Promise<Buffer> {
  const chunks: Buffer[] = [];
  try {
    for await (const chunk of createReadStream(file, { end: MAX_FILE_BYTES })) chunks.push(chunk);
  } catch (error) {
    const { code = "", message } = error as NodeJS.ErrnoException;
    throw new ConfigError([{ file, key: [], message: REASONS[code] ?? `cannot be read: ${message}` }]);
  }
  const bytes = Buffer.concat(chunks);
  if (bytes.length <= MAX_FILE_BYTES) return bytes;
  const message = `the file is larger than the most allowed, ${MAX_FILE_BYTES / 2 ** 20} MiB`;
  throw new ConfigError([{ file, key: [], message }]);
}
