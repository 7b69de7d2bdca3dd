import type { Socket } from "node:net";

type WriteDone = (error?: NodeJS.ErrnoException | null) => void;

/**
 * A server that refuses an upload often answers and closes at once. Node would destroy the socket
 * at the next failed write, with that answer unread, and has no option against that. So the socket's
 * own `_write` and `_writev` are wrapped to leave such a write unfinished. The read side then delivers
 * the answer, and reports the close.
 */
export function readPastFailedWrites(socket: Socket, onFailed: () => void): void {
  if (Object.hasOwn(socket, "_write")) return;
  const unlessClosed =
    (done: WriteDone): WriteDone =>
    (error) => {
      if (error?.code === "EPIPE" || error?.code === "ECONNRESET") onFailed();
      else done(error);
    };
  const { _write: write, _writev: writev } = socket;
  socket._write = (chunk: Buffer, encoding, done) => write.call(socket, chunk, encoding, unlessClosed(done));
  socket._writev = (chunks, done) => writev?.call(socket, chunks, unlessClosed(done));
}
