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

/** Counters with too many labels to start each at zero: a series appears with its first events in it. */
const BORN_COUNTING =
  /^weir_(requests|attempts|retries|grpc_requests|upstream_responses|mirror_differences|(endpoint|caller)_(requests|failures))_total\{/;

/**
 * `rate` and `increase` miss what a series was born with, which can be a whole burst of errors. So one that
 * is younger than the window counts in full, provided that its replica was being scraped before it.
 */
function newborn(selector: string, window: string): string {
  const young = `${selector} unless ${selector} offset ${window}`;
  return `((${young}) and on (job, instance) ${series("weir_held_bytes")} offset ${window})`;
}

export function perSecond(by: string, selector: string): string {
  const rate = `rate(${selector}[$__rate_interval])`;
  if (!BORN_COUNTING.test(selector)) return sum(by, rate);
  return sum(by, `${newborn(selector, "$__rate_interval")} * 1000 / $__rate_interval_ms or ${rate}`);
}

/** The count over the whole of the time shown. */
export function total(by: string, selector: string): string {
  const increase = `increase(${selector}[$__range])`;
  if (!BORN_COUNTING.test(selector)) return sum(by, increase);
  // One that has risen by more than it holds has been through a restart.
  return sum(by, `${newborn(selector, "$__range")} unless ${selector} < ${increase} or ${increase}`);
}

/** The rate of one counter as a share of another's. */
export function share(by: string, part: string, whole: string): string {
  return `${perSecond(by, part)} / ${perSecond(by, whole)}`;
}

/** Fills in missing labels with the word that, in a link, leaves a filter open. */
export function orAll(expression: string, ...labels: string[]): string {
  return labels.reduce(
    (inner, label) => `label_replace(${inner}, "${label}", "All", "${label}", "")`,
    expression,
  );
}

export function quantile(rank: number, by: string, buckets: string): string {
  return `histogram_quantile(${rank}, ${perSecond(by === "" ? "le" : `le, ${by}`, buckets)})`;
}
