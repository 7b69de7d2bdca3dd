/** A gRPC body is a row of frames: a byte of flags, four bytes of length, and a message. */
import { GRPC_PREFIX_BYTES, grpcFrame } from "../../core/grpc.ts";
import { type HeaderList, headerPairs } from "../../core/headers.ts";

const TRAILERS_FLAG = 0x80;

/** Finds where the frames of a body end, and holds none of it. */
export class FrameScanner {
  #prefixBytes = 0;
  /** Of the message, once its prefix is whole. */
  #bytesLeft = 0;

  get betweenFrames(): boolean {
    return this.#prefixBytes === 0;
  }

  /** The offsets in the body's next chunk at which a frame ends. */
  scan(chunk: Buffer): number[] {
    const ends: number[] = [];
    for (let at = 0; at < chunk.length; ) {
      if (this.#prefixBytes < GRPC_PREFIX_BYTES) {
        const byte = chunk.readUInt8(at++);
        if (this.#prefixBytes++ > 0) this.#bytesLeft = this.#bytesLeft * 256 + byte;
      } else {
        const taken = Math.min(this.#bytesLeft, chunk.length - at);
        this.#bytesLeft -= taken;
        at += taken;
      }
      if (this.#prefixBytes === GRPC_PREFIX_BYTES && this.#bytesLeft === 0) {
        this.#prefixBytes = 0;
        ends.push(at);
      }
    }
    return ends;
  }
}

/** A browser cannot read trailers, so they travel as the body's last frame. */
export function trailersFrame(trailers: HeaderList): Buffer {
  const lines = [...headerPairs(trailers)].map(([name, value]) => `${name.toLowerCase()}:${value}\r\n`);
  return grpcFrame(Buffer.from(lines.join(""), "latin1"), TRAILERS_FLAG);
}
