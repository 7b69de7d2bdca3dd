import { createServer, type Socket } from "node:net";
import { serve } from "../support/backend.ts";

export const [DATA, HEADERS, RST_STREAM, SETTINGS, GOAWAY] = [0, 1, 3, 4, 7];
export const [END_STREAM, END_HEADERS] = [1, 4];
const PREFACE_BYTES = 24;

export function words(...values: number[]) {
  const bytes = Buffer.alloc(4 * values.length);
  for (const [index, value] of values.entries()) bytes.writeUInt32BE(value, 4 * index);
  return bytes;
}

export function frame(type: number, flags: number, stream: number, payload: Buffer | string = "") {
  const body = Buffer.from(payload);
  return Buffer.concat([words(body.length).subarray(1), Buffer.from([type, flags]), words(stream), body]);
}

/** `:status: 200`, which is entry 8 of HPACK's static table. */
export const ok = (stream: number, flags = 0) =>
  frame(HEADERS, END_HEADERS | flags, stream, Buffer.from([0x88]));

/** An HTTP/2 host that says exactly the frames that `answer` writes, and records those that it gets. */
export async function frameHost(answer: (socket: Socket, stream: number, nth: number) => unknown) {
  const frames: { type: number; flags: number; stream: number }[] = [];
  let requests = 0;
  const server = createServer((socket) => {
    let bytes = Buffer.alloc(0);
    let at = PREFACE_BYTES;
    socket.write(frame(SETTINGS, 0, 0));
    socket.on("data", (chunk) => {
      bytes = Buffer.concat([bytes, chunk]);
      while (bytes.length >= at + 9 && bytes.length >= at + 9 + bytes.readUIntBE(at, 3)) {
        const [type, flags, stream] = [bytes[at + 3], bytes[at + 4], bytes.readUInt32BE(at + 5)];
        at += 9 + bytes.readUIntBE(at, 3);
        frames.push({ type, flags, stream });
        if (type === SETTINGS && flags === 0) socket.write(frame(SETTINGS, 1, 0));
        if (type === HEADERS) answer(socket, stream, ++requests);
      }
    });
  });
  return { ...(await serve(server)), frames, requests: () => requests };
}
