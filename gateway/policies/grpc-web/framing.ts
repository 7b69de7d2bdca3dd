import type { Framing } from "../../core/call.ts";
import { grpcStatusFor, grpcTrailers } from "../../core/grpc.ts";
import { getHeader, type HeaderList, removeHeader, setHeader } from "../../core/headers.ts";
import { EMPTY, type Reply } from "../../core/reply.ts";
import { Base64Encoder } from "./base64.ts";
import { FrameScanner, trailersFrame } from "./frames.ts";

/** How much of a reply that is not gRPC becomes the `grpc-message`. */
export const MAX_MESSAGE_BYTES = 1024;

export function isGrpcReply({ status, headers }: Reply): boolean {
  return status === 200 && /^application\/grpc/i.test(getHeader(headers, "content-type") ?? "");
}

/** One gRPC reply in the form of gRPC-Web. */
export class WebFraming implements Framing {
  readonly #contentType: string;
  readonly #base64: Base64Encoder | undefined;
  readonly #frames = new FrameScanner();

  /** `codec` is how the messages are written, such as `proto`. */
  constructor(asText: boolean, codec: string) {
    this.#contentType = `application/grpc-web${asText ? "-text" : ""}+${codec}`;
    this.#base64 = asText ? new Base64Encoder() : undefined;
  }

  head(reply: Reply): Reply {
    const { status, body } = reply;
    const headers = [...reply.headers];
    setHeader(headers, "content-type", this.#contentType);
    if (Buffer.isBuffer(body) && body.length === 0) return { ...reply, headers };
    removeHeader(headers, "content-length");
    if (!Buffer.isBuffer(body) || isGrpcReply(reply)) return { ...reply, headers };
    if (getHeader(headers, "grpc-status") === undefined)
      headers.push(...grpcTrailers(grpcStatusFor(status), body.subarray(0, MAX_MESSAGE_BYTES)));
    headers.push("content-length", "0");
    return { ...reply, headers, body: EMPTY };
  }

  /** Text is padded after each message, so that the client need not wait for the next to read it. */
  chunk(bytes: Buffer): Buffer {
    const ends = this.#frames.scan(bytes);
    if (this.#base64 === undefined) return bytes;
    let text = "";
    let from = 0;
    for (const end of ends) {
      text += this.#base64.encode(bytes.subarray(from, end), true);
      from = end;
    }
    return Buffer.from(text + this.#base64.encode(bytes.subarray(from), false), "latin1");
  }

  end(trailers: HeaderList): Buffer | undefined {
    if (!this.#frames.betweenFrames) return undefined;
    return trailers.length === 0 ? EMPTY : this.chunk(trailersFrame(trailers));
  }
}
