/** JSON as it is compared: numbers keep their digits, and any text can be a key. */
import type { Tolerance } from "../../../config/schema/mirror.ts";

export type Json = null | boolean | string | JsonNumber | Json[] | JsonObject;
export type JsonObject = Map<string, Json>;

const PARTS = /^(-?)(\d+)(?:\.(\d+))?(?:e([+-]?\d{1,15}))?$/i;

export class JsonNumber {
  readonly text: string;

  constructor(text: string) {
    this.text = text;
  }

  /** The same for every spelling of one value: 100, 100.0 and 1e2. */
  canonical(): string {
    const [, sign, whole, fraction = "", exponent = "0"] = PARTS.exec(this.text) ?? [];
    if (whole === undefined) return this.text;
    const digits = (whole + fraction).replace(/^0+/, "");
    if (digits === "") return "0";
    let end = digits.length;
    while (digits[end - 1] === "0") end--;
    return `${sign}${digits.slice(0, end)}e${Number(exponent) - fraction.length + digits.length - end}`;
  }

  /** A number too large for a double to count is an id, and no id is close to another. */
  get isQuantity(): boolean {
    return Math.abs(Number(this.text)) <= Number.MAX_SAFE_INTEGER;
  }

  equals(other: JsonNumber, tolerance: Tolerance | undefined): boolean {
    if (this.text === other.text || this.canonical() === other.canonical()) return true;
    if (tolerance === undefined || tolerance.amount === 0 || !this.isQuantity || !other.isQuantity)
      return false;
    const [a, b] = [Number(this.text), Number(other.text)];
    const allowed = tolerance.relative ? (Math.abs(a) * tolerance.amount) / 100 : tolerance.amount;
    // In doubles, 1.01 - 1 is a little more than 0.01.
    return Math.abs(a - b) <= allowed + Number.EPSILON * Math.max(Math.abs(a), Math.abs(b));
  }
}

export function typeOf(value: Json): string {
  if (value === null) return "null";
  if (value instanceof JsonNumber) return "number";
  return Array.isArray(value) ? "array" : typeof value;
}
