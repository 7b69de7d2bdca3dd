/** Protobuf's scalars, in every spelling that Envoy reads. Each function throws a message for the user. */
import { isScalar, isSection } from "../../../config/tree.ts";

const MAX_TIMER_MS = 24 * 86_400_000;
const UNITS = [
  ["h", 3_600_000],
  ["m", 60_000],
  ["s", 1000],
] as const;

function mismatch(expected: string, value: unknown): Error {
  const got = isScalar(value) ? `"${value}"` : Array.isArray(value) ? "a list" : "keys and values";
  return new Error(`expected ${expected}, got ${got}`);
}

/** A wrapper type may be written out, as in `{ value: 5 }`; `{}` holds the zero value. */
function unwrap(value: unknown, zero: unknown): unknown {
  if (!isSection(value) || Object.keys(value).some((key) => key !== "value")) return value;
  return value.value ?? zero;
}

export function toText(value: unknown): string {
  if (isScalar(value)) return String(value);
  throw mismatch("text", value);
}

export function toFlag(written: unknown): boolean {
  const value = unwrap(written, false);
  if (isScalar(value) && /^(true|t|yes|y|on|1)$/i.test(`${value}`)) return true;
  if (isScalar(value) && /^(false|f|no|n|off|0)$/i.test(`${value}`)) return false;
  throw mismatch("true or false", value);
}

export function toNumber(written: unknown): number {
  const value = unwrap(written, 0);
  const text = isScalar(value) ? String(value).trim() : "";
  // Envoy's YAML library follows C, where a leading zero means octal.
  if (/^0[0-7]+$/.test(text)) return Number.parseInt(text, 8);
  if (text !== "" && Number.isFinite(Number(text))) return Number(text);
  throw mismatch("a number", value);
}

export function toCount(value: unknown): number {
  const count = toNumber(value);
  if (Number.isInteger(count) && count >= 0) return count;
  throw mismatch("a whole number, 0 or more", count);
}

export function toMilliseconds(value: unknown): number {
  if (isSection(value) && Object.keys(value).every((key) => key === "seconds" || key === "nanos")) {
    return toCount(value.seconds ?? 0) * 1000 + toCount(value.nanos ?? 0) / 1e6;
  }
  const text = isScalar(value) ? String(value) : "";
  if (/^\d+(\.\d{1,9})?s$/.test(text)) return Number(`${text.slice(0, -1)}e3`);
  throw mismatch("seconds, such as 5s or 0.25s (Envoy knows no other unit)", value);
}

/** In weir's spelling. Envoy drops fractions of a millisecond; Node's timers end at 24 days. */
export function formatDuration(milliseconds: number): string {
  const ms = Math.min(Math.floor(milliseconds), MAX_TIMER_MS);
  if (ms === 0) return "0";
  const [unit, size] = UNITS.find(([, each]) => ms % each === 0) ?? ["ms", 1];
  return `${ms / size}${unit}`;
}

export function formatSize(bytes: number): string | number {
  if (bytes === 0 || bytes % 1024 !== 0) return bytes;
  return bytes % 2 ** 20 === 0 ? `${bytes / 2 ** 20}MiB` : `${bytes / 1024}KiB`;
}

/** `words` are in the order of their numbers, since a number may stand for its word. */
export function toWord<Word extends string>(value: unknown, words: readonly Word[]): Word {
  const text = isScalar(value) ? String(value).toUpperCase() : "";
  const word = /^\d+$/.test(text) ? words[Number(text)] : words.find((each) => each.toUpperCase() === text);
  if (word) return word;
  throw mismatch(`one of ${words.filter(Boolean).join(", ")}`, value);
}

export function camelCase(field: string): string {
  return field.replace(/_(.)/g, (_, letter: string) => letter.toUpperCase());
}
