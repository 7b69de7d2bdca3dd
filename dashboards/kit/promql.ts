/** PromQL that obeys a dashboard's filters, and sums over replicas before it divides or takes a quantile. */

export const ROUTE = 'route=~"$route"';
export const UPSTREAM = 'upstream=~"$upstream"';
export const HOST = `${UPSTREAM}, host=~"$host"`;

export function series(name: string, ...matchers: string[]): string {
  return `${name}{${['job=~"$job"', 'instance=~"$instance"', ...matchers].join(", ")}}`;
}

/** `by` is a list of labels, or empty for one total. */
export function sum(by: string, expression: string): string {
  return by === "" ? `sum(${expression})` : `sum by (${by}) (${expression})`;
}

/** Counters with too many causes to start each at zero: a series appears with its first events in it. */
const BORN_COUNTING = /^weir_(requests|attempts|retries)_total\{/;

/**
 * `rate` misses what a series was born with, which can be a whole burst of errors. So one that is younger
 * than the window counts in full, provided that its replica was being scraped before it.
 */
function newbornRate(selector: string): string {
  const young = `${selector} unless ${selector} offset $__rate_interval`;
  const scraped = `${series("weir_held_bytes")} offset $__rate_interval`;
  return `((${young}) and on (job, instance) ${scraped}) * 1000 / $__rate_interval_ms`;
}

export function perSecond(by: string, selector: string): string {
  const rate = `rate(${selector}[$__rate_interval])`;
  return sum(by, BORN_COUNTING.test(selector) ? `${newbornRate(selector)} or ${rate}` : rate);
}

/** The count over the whole of the time shown. */
export function total(by: string, selector: string): string {
  return sum(by, `increase(${selector}[$__range])`);
}

/** The rate of one counter as a share of another's. */
export function share(by: string, part: string, whole: string): string {
  return `${perSecond(by, part)} / ${perSecond(by, whole)}`;
}

export function quantile(rank: number, by: string, buckets: string): string {
  return `histogram_quantile(${rank}, ${perSecond(by === "" ? "le" : `le, ${by}`, buckets)})`;
}
