export const pick = <T>(random: () => number, items: readonly T[]) =>
  items[Math.floor(random() * items.length)] as T;

/** Deals from a shuffled deck, so that a short run sees every card. */
export function deck<T>(random: () => number, cards: readonly T[]) {
  let left: T[] = [];
  return () => {
    if (left.length === 0) left = [...cards];
    return left.splice(Math.floor(random() * left.length), 1)[0] as T;
  };
}
