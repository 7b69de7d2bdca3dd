const CODE_COLUMN = "HTTP/1.1 ".length;
const LF = 0x0a;
const CR = 0x0d;
const ZERO = 0x30;
const ONE = 0x31;
const TWO = 0x32;

/**
 * undici fails on a `100 Continue` that it did not ask for, though RFC 9110 lets a server send one.
 * It skips every other interim reply, so this turns 100 into 102 in place, before undici parses it.
 */
export class InterimFilter {
  /** Whether the host has sent anything since `expectReply`. */
  heard = false;
  #watching = false;
  #column = 0;
  #lineLength = 0;
  #previous = 0;

  expectReply(): void {
    this.heard = false;
    this.#watching = true;
    this.#column = 0;
  }

  inspect(chunk: Buffer): void {
    this.heard = true;
    for (let i = 0; this.#watching && i < chunk.length; i++) {
      const byte = chunk[i] as number;
      if (this.#column === CODE_COLUMN && byte !== ONE) this.#watching = false;
      if (this.#column === CODE_COLUMN + 2 && this.#previous === ZERO) {
        if (byte === ZERO) chunk[i] = TWO;
        else if (byte === ONE) this.#watching = false;
      }
      this.#column++;
      this.#previous = byte;
      if (byte === LF) {
        // An empty line ends an interim reply, and another status line follows.
        if (this.#lineLength === 0) this.#column = 0;
        this.#lineLength = 0;
      } else if (byte !== CR) {
        this.#lineLength++;
      }
    }
  }
}
