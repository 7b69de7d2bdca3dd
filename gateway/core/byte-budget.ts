/** The one account of the bodies that are held in memory. Past it, bodies still flow but are not kept. */
export class ByteBudget {
  limit: number;
  used = 0;

  constructor(limit: number) {
    this.limit = limit;
  }

  take(bytes: number): boolean {
    if (this.used + bytes > this.limit) return false;
    this.used += bytes;
    return true;
  }

  /** For the cache and mirrors. They leave half alone, so that they cannot cost a request its retry. */
  takeSpare(bytes: number): boolean {
    return bytes === 0 || (this.used + bytes <= this.limit / 2 && this.take(bytes));
  }

  /** For bytes that are in memory already, and so cannot be refused. */
  charge(bytes: number): void {
    this.used += bytes;
  }

  giveBack(bytes: number): void {
    this.used -= bytes;
  }
}
