import fc from "fast-check";
import { expect, it } from "vitest";
import { parseHttpDate } from "../../gateway/core/http-date.ts";

const NOW = Date.UTC(2026, 0, 1);

it("reads back every date that a server writes", () => {
  const seconds = fc.integer({ min: 0, max: Date.UTC(9999, 11, 31) / 1000 });
  fc.assert(
    fc.property(
      seconds,
      (second) => parseHttpDate(new Date(second * 1000).toUTCString(), NOW) === second * 1000,
    ),
    { seed: 1 },
  );
});

it.each([
  ["Sunday, 06-Nov-94 08:49:37 GMT", 1994],
  ["Friday, 06-Nov-76 08:49:37 GMT", 2076],
  ["Sunday, 06-Nov-77 08:49:37 GMT", 1977],
  ["Sun Nov  6 08:49:37 1994", 1994],
  ["SUN, 06 NOV 1994 08:49:37 gmt", 1994],
])("reads %s as in %i", (text, year) => {
  expect(parseHttpDate(text, NOW)).toBe(Date.UTC(year, 10, 6, 8, 49, 37));
});

it.each([
  "3600",
  "-1",
  "2050-08-18",
  "Thu, 18 Aug 2050 02:01:18 UTC",
  "Thu, 18 Aug 50 02:01:18 GMT",
  "Thu 18 Aug 2050 02:01:18 GMT",
  "Thu, 18-Aug-2050 02:01:18 GMT",
  "Thu, 18 Aug 2050 2:01:18 GMT",
  "Thu, 18 Aug 2050 24:01:18 GMT",
  "Thu, 31 Feb 2050 02:01:18 GMT",
])("takes %s for no date", (text) => {
  expect(parseHttpDate(text, NOW)).toBeUndefined();
});
