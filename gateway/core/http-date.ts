const MONTHS = ["jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec"];
const MONTH = `(?<month>${MONTHS.join("|")})`;
const TIME = String.raw`(?<hour>[01]\d|2[0-3]):(?<minute>[0-5]\d):(?<second>[0-5]\d|60)`;

/** IMF-fixdate, and the obsolete forms of RFC 850 and of `asctime`. */
const FORMS = [
  String.raw`[a-z]{3}, (?<day>\d\d) ${MONTH} (?<year>\d{4}) ${TIME} GMT`,
  String.raw`[a-z]{3,6}day, (?<day>\d\d)-${MONTH}-(?<year>\d\d) ${TIME} GMT`,
  String.raw`[a-z]{3} ${MONTH} (?<day>[ \d]\d) ${TIME} (?<year>\d{4})`,
].map((form) => new RegExp(`^${form}$`, "i"));

/**
 * Milliseconds since 1970, or undefined for what is no HTTP date (RFC 9110, section 5.6.7).
 * `Date.parse` will not do: it reads "3600" as a year, and `asctime` in the local zone.
 * `wall` is the present, which gives a two-digit year its century.
 */
export function parseHttpDate(text: string | undefined, wall: number): number | undefined {
  const parts = FORMS.map((form) => form.exec(text?.trim() ?? "")?.groups).find(Boolean);
  if (parts === undefined) return undefined;
  const { year = "", month = "", day, hour, minute, second } = parts;
  const latestYear = new Date(wall).getUTCFullYear() + 50;
  const fullYear = year.length === 2 ? latestYear - ((latestYear - Number(year)) % 100) : Number(year);
  const date = new Date(0);
  date.setUTCFullYear(fullYear, MONTHS.indexOf(month.toLowerCase()), Number(day));
  if (date.getUTCDate() !== Number(day)) return undefined;
  return date.setUTCHours(Number(hour), Number(minute), Number(second));
}
