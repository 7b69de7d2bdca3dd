/** The text form of gRPC-Web: base64 that may be padded after any message, and cut at any byte. */
import type { BodyDecoder } from "../../core/request-body.ts";

/** Buffer's own decoder skips what it cannot read, and stops at the first padding. */
const NOT_BASE64 = /[^A-Za-z\d+/=]/;

export class Base64Decoder implements BodyDecoder {
  /** The start of a group of four. */
  #rest = "";

  get complete(): boolean {
    return this.#rest === "";
  }

  decode(chunk: Buffer): Buffer | undefined {
    const text = this.#rest + chunk.toString("latin1");
    if (NOT_BASE64.test(text)) return undefined;
    const end = text.length - (text.length % 4);
    this.#rest = text.slice(end);
    const bytes = Buffer.alloc((end / 4) * 3);
    let length = 0;
    for (let from = 0; from < end; ) {
      const padAt = text.indexOf("=", from);
      const isPadded = padAt !== -1 && padAt < end;
      const to = isPadded ? padAt - (padAt % 4) + 4 : end;
      if (isPadded && (to - padAt > 2 || text[to - 1] !== "=")) return undefined;
      length += bytes.write(text.slice(from, to), length, "base64");
      from = to;
    }
    // A view would keep more memory than it is charged for.
    return length === bytes.length ? bytes : Buffer.from(bytes.subarray(0, length));
  }
}

export class Base64Encoder {
  /** The start of a group of three. */
  #rest: Buffer = Buffer.alloc(0);

  /** Holds up to two bytes back, unless it may `pad`. */
  encode(chunk: Buffer, pad: boolean): string {
    const bytes = this.#rest.length === 0 ? chunk : Buffer.concat([this.#rest, chunk]);
    const end = pad ? bytes.length : bytes.length - (bytes.length % 3);
    this.#rest = Buffer.from(bytes.subarray(end));
    return bytes.toString("base64", 0, end);
  }
}
