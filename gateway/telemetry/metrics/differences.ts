/** The fields in which staging differs. Their names come from replies, and `/metrics` is open. */
import type { Clock } from "../../core/clock.ts";
import type { DifferingField } from "../../core/comparison.ts";
import { OTHER } from "../../core/exchange.ts";
import type { Records } from "../../core/records.ts";
import { isValue } from "../../routing/names/values.ts";
import type { Metrics } from "./registry.ts";

export const MAX_FIELDS = { route: 50, gateway: 500 };
/** A key that is really data, such as a user's name, seldom differs this often. */
const RECURRING = 3;
const IDLE_MS = 3_600_000;
const PLAIN = /^[\w.:$*[\]-]{1,100}$/;

function isFitForLabel({ field, pairs, concealed }: DifferingField): boolean {
  if (concealed || pairs < RECURRING || !PLAIN.test(field)) return false;
  return !field.split(/[.:*[\]]/).some((word) => isValue(word, 0, word.length));
}

export function observeDifferences(metrics: Metrics, records: Records, clock: Clock): void {
  const differences = metrics.counter(
    "mirror_differences_total",
    "Pairs in which a field of staging's reply differed: missing, added, type or value.",
    ["route", "field", "kind"],
  );
  /** When each named field last differed, by route. */
  const named = new Map<string, Map<string, number>>();
  let places = MAX_FIELDS.gateway;

  function labelOf(route: string, differing: DifferingField): string {
    const fields = named.get(route) ?? new Map<string, number>();
    if (!fields.has(differing.field)) {
      if (places === 0 || fields.size >= MAX_FIELDS.route || !isFitForLabel(differing)) return OTHER;
      places--;
    }
    named.set(route, fields.set(differing.field, clock.now()));
    return differing.field;
  }

  records.comparisons.subscribe(({ route, fields }) => {
    for (const field of fields) differences.of(route, labelOf(route, field), field.kind).value++;
  });

  metrics.collect(() => {
    const compares = (route: string): boolean =>
      metrics.route(route)?.mirror.some(({ compare }) => compare) === true;
    for (const [route, fields] of named) {
      const since = compares(route) ? clock.now() - IDLE_MS : Infinity;
      for (const [field, differedAt] of fields) if (differedAt < since && fields.delete(field)) places++;
      if (fields.size === 0) named.delete(route);
    }
    differences.retain(({ route = "", field = "" }) =>
      field === OTHER ? compares(route) : named.get(route)?.has(field) === true,
    );
  });
}
