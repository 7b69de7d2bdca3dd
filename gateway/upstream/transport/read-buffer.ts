/** All connections read into this. Its bytes are good only until the callback that announced them returns. */
const SHARED = Buffer.allocUnsafeSlow(64 * 1024);
const MAX_OWN_BYTES = 256 * 1024;

/** Where one connection's next read goes. A long body gets memory of its own, which saves copying it. */
export class ReadBuffer {
  /** What no read has used yet. */
  #own: Buffer | undefined;

  /** `bodyAhead` is how many of the coming bytes are sure to be body. */
  next(bodyAhead: number): Buffer {
    if (this.#own === undefined && bodyAhead >= SHARED.length)
      this.#own = Buffer.allocUnsafeSlow(Math.min(bodyAhead, MAX_OWN_BYTES));
    return this.#own ?? SHARED;
  }

  filled(length: number): void {
    const own = this.#own;
    if (own !== undefined) this.#own = length < own.length ? own.subarray(length) : undefined;
  }
}

/** Part of a read, in a form that may be kept. */
export function keep(bytes: Buffer, start: number, end: number): Buffer {
  if (bytes.buffer !== SHARED.buffer) return bytes.subarray(start, end);
  const copy = Buffer.allocUnsafe(end - start);
  bytes.copy(copy, 0, start, end);
  return copy;
}
