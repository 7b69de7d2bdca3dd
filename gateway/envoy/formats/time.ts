/** The `strftime` patterns of `%START_TIME(...)%`, always in UTC. */

const DAYS = ["Sunday", "Monday", "Tuesday", "Wednesday", "Thursday", "Friday", "Saturday"];
const MONTHS = "January February March April May June July August September October November December".split(
  " ",
);

type Field = (time: Date) => string;

/** A stretch of `2026-01-02T03:04:05.678Z`. */
function iso(from: number, to: number): Field {
  return (time) => time.toISOString().slice(from, to);
}

function fraction(digits: number): Field {
  return (time) => time.toISOString().slice(20, 23).padEnd(digits, "0").slice(0, digits);
}

const FIELDS: Readonly<Record<string, Field>> = {
  Y: iso(0, 4),
  y: iso(2, 4),
  m: iso(5, 7),
  d: iso(8, 10),
  F: iso(0, 10),
  H: iso(11, 13),
  M: iso(14, 16),
  S: iso(17, 19),
  R: iso(11, 16),
  T: iso(11, 19),
  f: fraction(9),
  s: (time) => String(Math.floor(time.getTime() / 1000)),
  e: (time) => String(time.getUTCDate()).padStart(2),
  A: (time) => DAYS[time.getUTCDay()] as string,
  a: (time) => (DAYS[time.getUTCDay()] as string).slice(0, 3),
  B: (time) => MONTHS[time.getUTCMonth()] as string,
  b: (time) => (MONTHS[time.getUTCMonth()] as string).slice(0, 3),
  z: () => "+0000",
  Ez: () => "+00:00",
  Z: () => "UTC",
  "%": () => "%",
};

function field(name: string): Field {
  const [, digits, seconds] = /^(?:(\d)f|E(\d)S)$/.exec(name) ?? [];
  if (digits !== undefined) return fraction(Number(digits));
  if (seconds !== undefined) {
    const part = fraction(Number(seconds));
    return (time) => `${iso(17, 19)(time)}.${part(time)}`;
  }
  const known = FIELDS[name];
  if (known === undefined) throw new Error(`the time pattern %${name} is not supported`);
  return known;
}

/** Takes milliseconds since 1970. */
export function compileTime(pattern: string): (ms: number) => string {
  if (pattern === "") return (ms) => new Date(ms).toISOString();
  const parts = pattern.split(/%(E?\d?.)/).map((part, index) => (index % 2 === 0 ? () => part : field(part)));
  return (ms) => {
    const time = new Date(ms);
    return parts.map((part) => part(time)).join("");
  };
}
