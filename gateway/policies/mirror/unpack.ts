/** Undoes `Content-Encoding`, off the event loop and never past a size. */
import { promisify } from "node:util";
import zlib from "node:zlib";
import { getHeader } from "../../core/headers.ts";
import type { Captured } from "./capture.ts";
import { Incomparable } from "./comparison.ts";

type Options = { maxOutputLength: number };
type Decoder = (packed: Buffer, options: Options, done: (error: Error | null, plain: Buffer) => void) => void;

const MAX_ENCODINGS = 3;

const DECODERS = new Map<string, Decoder | undefined>([
  ["gzip", zlib.gunzip],
  ["x-gzip", zlib.gunzip],
  ["br", zlib.brotliDecompress],
  // Some servers leave out the zlib header, whose first byte names method 8.
  [
    "deflate",
    (packed, ...rest) => (((packed[0] ?? 0) & 0x0f) === 8 ? zlib.inflate : zlib.inflateRaw)(packed, ...rest),
  ],
  // Node 20 lacks it.
  ["zstd", (zlib as { zstdDecompress?: Decoder }).zstdDecompress],
]);

export async function unpack({ headers, body }: Captured, maxBytes: number): Promise<Buffer> {
  if (typeof body === "string") throw new Incomparable(body);
  let bytes: Buffer = body.length === 1 ? (body[0] as Buffer) : Buffer.concat(body);
  const stated = getHeader(headers, "content-encoding")?.toLowerCase();
  // A reply to HEAD, or a 304, names an encoding and has no body.
  if (stated === undefined || bytes.length === 0) return bytes;

  const encodings = stated.split(/[\s,]+/).filter((encoding) => encoding !== "" && encoding !== "identity");
  for (const encoding of encodings.reverse()) {
    const decoder = DECODERS.get(encoding);
    if (decoder === undefined || encodings.length > MAX_ENCODINGS) throw new Incomparable("unknown_encoding");
    bytes = await promisify(decoder)(bytes, { maxOutputLength: maxBytes }).catch(
      ({ code }: { code?: string }) => {
        throw new Incomparable(code === "ERR_BUFFER_TOO_LARGE" ? "too_large" : "cut");
      },
    );
  }
  return bytes;
}
