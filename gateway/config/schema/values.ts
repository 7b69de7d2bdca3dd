/**
 * The kinds of value that a config holds. Each accepts the ways people write it,
 * and yields one form: milliseconds, bytes, plain numbers, lower-case names.
 */
import { z } from "zod";

/** For a key's `meta`: it exists so that Envoy files translate, and the reference lists it apart. */
export const ENVOY_ONLY = { envoyOnly: true };

/** A value written as text or as a bare YAML scalar. `parse` throws a message for the user. */
export function scalar<T>(kind: string, parse: (text: string) => T) {
  return z
    .union([z.string(), z.number(), z.boolean()], { error: `expected ${kind}` })
    .transform((value, context): T => {
      try {
        return parse(String(value).trim());
      } catch (error) {
        context.addIssue({ code: "custom", message: (error as Error).message });
        return z.NEVER;
      }
    });
}

const DECIMAL = /^(\d+\.?\d*|\.\d+)$/;

export function decimal(min: number, max: number) {
  return scalar("a number", (text) => {
    const value = Number(text);
    if (DECIMAL.test(text) && value >= min && value <= max) return value;
    throw new Error(`expected a number from ${min} to ${max}, got "${text}"`);
  });
}

export function integer(min: number, max = 1_000_000_000) {
  return scalar("a whole number", (text) => {
    const value = Number(text);
    if (DECIMAL.test(text) && Number.isInteger(value) && value >= min && value <= max) return value;
    throw new Error(`expected a whole number from ${min} to ${max}, got "${text}"`);
  });
}

export const percent = scalar("a percentage", (text) => {
  const digits = text.replace(/\s*%$/, "");
  if (DECIMAL.test(digits) && Number(digits) <= 100) return Number(digits);
  throw new Error(`expected a percentage from 0 to 100, got "${text}"`);
});

export const flag = scalar("true or false", (text) => {
  if (/^(true|yes|on)$/i.test(text)) return true;
  if (/^(false|no|off)$/i.test(text)) return false;
  throw new Error(`expected true or false, got "${text}"`);
});

const DAY_MS = 8.64e7;
const MS_PER: Record<string, number> = { ms: 1, s: 1e3, m: 6e4, h: 3.6e6, d: DAY_MS };
/** Node's timers overflow at 24.8 days. */
const MAX_TIMER_DAYS = 24;

const UNIT_WORDS =
  /(?<![a-z])(?:(ms)ecs?|(m)illi(s)econds?|(s)ec(?:ond)?s?|(m)in(?:ute)?s?|(h)(?:ou)?rs?|(d)ays?)(?![a-z])/g;

function parseDuration(text: string, maxDays = MAX_TIMER_DAYS): number {
  if (text === "0") return 0;
  if (DECIMAL.test(text)) throw new Error(`"${text}" has no unit: write ${text}s or ${text}ms`);
  const part = /(\d+\.?\d*|\.\d+)\s*(ms|s|m|h|d)\s*/g;
  const lower = text.toLowerCase().replace(UNIT_WORDS, "$1$2$3$4$5$6$7");
  if (lower === "" || lower.replace(part, "") !== "") {
    throw new Error(`expected a duration such as 250ms, 5s or 1m, got "${text}"`);
  }
  let ms = 0;
  for (const [, amount, unit = ""] of lower.matchAll(part)) ms += Number(amount) * (MS_PER[unit] ?? 0);
  if (ms > maxDays * DAY_MS) throw new Error(`"${text}" is longer than the most allowed, ${maxDays}d`);
  return Math.round(ms * 1000) / 1000;
}

/** Milliseconds, where 0 turns the timer off. */
export const duration = scalar("a duration", (text) => parseDuration(text));

/** Milliseconds that set no timer, and so may be longer. */
export function durationUpTo(days: number) {
  return scalar("a duration", (text) => parseDuration(text, days));
}

export const positiveDuration = scalar("a duration", (text) => {
  const ms = parseDuration(text);
  if (ms < 1) throw new Error("must be at least 1ms");
  return ms;
});

/** A duration whose 1 may be left out: `minute` is `1m`. */
export const period = z.preprocess<unknown, typeof positiveDuration, string | number>(
  (value) =>
    typeof value === "string" && positiveDuration.safeParse(`1 ${value}`).success ? `1 ${value}` : value,
  positiveDuration,
);

const BYTES_PER: Record<string, number> = {
  b: 1,
  kb: 1e3,
  mb: 1e6,
  gb: 1e9,
  kib: 2 ** 10,
  mib: 2 ** 20,
  gib: 2 ** 30,
};

export const size = scalar("a size", (text) => {
  const [, amount, unit = "b"] = /^(\d+\.?\d*)\s*([a-z]+)?$/.exec(text.toLowerCase()) ?? [];
  // `10M` is binary to nginx and Docker, as `10Mi` is to Kubernetes.
  const bytes = Number(amount) * (BYTES_PER[unit.replace(/^([kmg])i?$/, "$1ib")] ?? Number.NaN);
  if (Number.isFinite(bytes)) return Math.round(bytes);
  throw new Error(`expected a size such as 64KiB or 1MiB, got "${text}"`);
});

/** Text that YAML may have read as a number or a boolean. */
export const text = z
  .union([z.string(), z.number(), z.boolean()], { error: "expected text" })
  .transform(String);

/** One of a few words, in any letter case, with `-` and `_` alike. */
export function choice<const Word extends string>(words: readonly [Word, ...Word[]]) {
  const fold = (word: string): string => word.trim().toLowerCase().replaceAll("-", "_");
  return z.preprocess<unknown, z.ZodEnum<{ [W in Word]: W }>, string>(
    (value) => words.find((word) => fold(word) === fold(String(value))) ?? value,
    z.enum(words),
  );
}

/** A list, for which a lone item may stand. */
export function list<Item extends z.ZodType>(item: Item, min = 0) {
  return z.preprocess<unknown, z.ZodArray<Item>, z.input<Item> | readonly z.input<Item>[]>(
    (value) => (Array.isArray(value) || value === undefined ? value : [value]),
    z.array(item).min(min),
  );
}

/** A section for which a scalar may stand: `upstream: orders` is `upstream: { name: orders }`. */
export function shorthand<Section extends z.ZodType>(key: string, section: Section) {
  return z.preprocess<unknown, Section, z.input<Section> | string | number>(
    (value) => (typeof value === "object" || value === undefined ? value : { [key]: value }),
    section,
  );
}

/** A section for which text of one form may stand. Each named group of `form` is a key. */
export function textForm<Section extends z.ZodType>(form: RegExp, section: Section) {
  return z
    .preprocess<unknown, Section, z.input<Section> | string | number>((value) => {
      const groups = typeof value === "object" ? undefined : form.exec(String(value).trim())?.groups;
      return groups === undefined ? value : { ...groups };
    }, section)
    .meta({ textForm: form.source.replace(/\?<\w+>/g, "") });
}

/** A section that `true` turns on with its defaults, and `false` turns off. */
export function switchable<Section extends z.ZodType>(section: Section) {
  return z.preprocess<unknown, z.ZodNullable<Section>, z.input<Section> | boolean>((value) => {
    const on = flag.safeParse(value);
    if (on.success) return on.data ? {} : null;
    return value ?? {};
  }, section.nullable());
}

/** Names appear in metric labels, headers and logs, so they stay printable and short. */
export const name = scalar("a name", (text) => {
  // Joiners are part of Persian words, and of emoji.
  if (/^(?:[^\p{C}]|(?<=[^ -~])\p{Join_Control}){1,200}$/u.test(text)) return text;
  throw new Error("expected a name of 1 to 200 printable characters");
});
