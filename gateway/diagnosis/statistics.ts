/** Evidence is the logarithm of a likelihood ratio: each unit makes chance e times less likely an account. */

/** Some requests, and those of them that had the symptom. */
export interface Sample {
  readonly requests: number;
  readonly affected: number;
}

export function shareOf({ requests, affected }: Sample): number {
  return requests > 0 ? affected / requests : 0;
}

export function sum<Item>(items: Iterable<Item>, amountOf: (item: Item) => number): number {
  let total = 0;
  for (const item of items) total += amountOf(item);
  return total;
}

export function pool(samples: readonly Sample[]): Sample {
  return {
    requests: sum(samples, ({ requests }) => requests),
    affected: sum(samples, ({ affected }) => affected),
  };
}

export function logLikelihood({ requests, affected }: Sample, share: number): number {
  const spared = requests - affected;
  return (affected > 0 ? affected * Math.log(share) : 0) + (spared > 1e-6 ? spared * Math.log(1 - share) : 0);
}

/** That the share is higher `now` than `before`: a one-sided G-test. A short past is weak evidence. */
export function evidenceOfRise(before: Sample, now: Sample): number {
  if (shareOf(now) <= shareOf(before)) return 0;
  const fit = (sample: Sample): number => logLikelihood(sample, shareOf(sample));
  return fit(before) + fit(now) - fit(pool([before, now]));
}

/** A sample's share, drawn toward `prior` as if that had been seen in `weight` more requests. */
export function shrunk({ requests, affected }: Sample, prior: number, weight: number): number {
  return (affected + prior * weight) / (requests + weight);
}

/** The key with the greatest total, and its share of all. */
export function leader<Item, Key>(
  items: Iterable<Item>,
  keyOf: (item: Item) => Key,
  amountOf: (item: Item) => number,
): { key: Key | undefined; share: number } {
  const totals = new Map<Key, number>();
  for (const item of items) totals.set(keyOf(item), (totals.get(keyOf(item)) ?? 0) + amountOf(item));
  let best: [Key | undefined, number] = [undefined, 0];
  for (const entry of totals) if (entry[1] > best[1]) best = entry;
  return { key: best[0], share: best[1] / (sum(totals.values(), (total) => total) || 1) };
}
