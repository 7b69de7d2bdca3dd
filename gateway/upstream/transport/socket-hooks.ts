import type { Socket } from "node:net";

/** Shows each chunk to `inspect` once, before any reader sees it. */
export function inspectReads(socket: Socket, inspect: (chunk: Buffer) => void): void {
  const push = socket.push;
  socket.push = (chunk: Buffer | null): boolean => {
    if (chunk !== null) inspect(chunk);
    return push.call(socket, chunk);
  };
}

type WriteDone = (error?: NodeJS.ErrnoException | null) => void;

/**
 * A server that refuses an upload often answers and closes at once. Node would destroy the socket
 * at the next failed write, with that answer unread. Leaving the write unfinished lets the read
 * side deliver the answer, and then report the close.
 */
export function readPastFailedWrites(socket: Socket): void {
  const unlessClosed =
    (done: WriteDone): WriteDone =>
    (error) => {
      if (error?.code !== "EPIPE" && error?.code !== "ECONNRESET") done(error);
    };
  const { _write: write, _writev: writev } = socket;
  socket._write = (chunk: Buffer, encoding, done) => write.call(socket, chunk, encoding, unlessClosed(done));
  socket._writev = (chunks, done) => writev?.call(socket, chunks, unlessClosed(done));
}
