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

export function perSecond(by: string, selector: string): string {
  return sum(by, `rate(${selector}[$__rate_interval])`);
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
