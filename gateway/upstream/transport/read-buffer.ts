/** All connections read into this. Its bytes are good only until the callback that announced them returns. */
const SHARED = Buffer.allocUnsafeSlow(64 * 1024);
/** A read or a piece of body this large is bulk, which is worth not copying. */
const BULK_BYTES = 32 * 1024;
const BLOCK_BYTES = 256 * 1024;
const MAX_SPARE_BLOCKS = 32;

const spare: Block[] = [];

/** Memory for bulk reads. It is used again once all who had it have given it back; if one never does, it is garbage. */
class Block {
  readonly bytes = Buffer.allocUnsafeSlow(BLOCK_BYTES);
  users = 0;

  readonly giveBack = (): void => {
    if (--this.users === 0 && spare.length < MAX_SPARE_BLOCKS) spare.push(this);
  };
}

/** Where one connection's next read goes: to the shared buffer, or while a body pours in, to a block of its own. */
export class ReadBuffer {
  #block: Block | undefined;

  get next(): Buffer {
    return this.#block?.bytes ?? SHARED;
  }

  /** Lends `length` bytes of the current read if that pays. Returns what the borrower calls, once, when done. */
  lend(length: number): (() => void) | undefined {
    if (this.#block === undefined || length < BULK_BYTES) return undefined;
    this.#block.users++;
    return this.#block.giveBack;
  }

  /** Ends a read of `length` bytes. Only a connection that reads on at once may take a block. */
  done(length: number, readsOn: boolean): void {
    this.#block?.giveBack();
    this.#block = readsOn && length >= BULK_BYTES ? (spare.pop() ?? new Block()) : undefined;
    if (this.#block !== undefined) this.#block.users++;
  }
}
