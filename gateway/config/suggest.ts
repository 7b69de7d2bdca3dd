const MAX_WORD_LENGTH = 64;

/** The known word that `typed` was most likely meant to be, if any is close. */
export function suggest(typed: string, known: Iterable<string>): string | undefined {
  const word = fold(typed);
  if (word === "" || word.length > MAX_WORD_LENGTH) return undefined;
  let closest: string | undefined;
  let related: string | undefined;
  let editsToBeat = Math.min(3, Math.max(1, Math.floor(word.length / 3))) + 1;
  for (const candidate of known) {
    const other = fold(candidate);
    if (Math.min(word.length, other.length) >= 4 && shareStem(word, other)) related ??= candidate;
    if (Math.abs(word.length - other.length) >= editsToBeat) continue;
    const edits = editDistance(word, other);
    if (edits < editsToBeat) [closest, editsToBeat] = [candidate, edits];
  }
  return closest ?? related;
}

/** Endings that leave a key's meaning as it is. */
const PADDING = /(s|ing|policy|config|options|settings|detection)$/;

/**
 * As `suggest`, but only for a slip of the hand or another form of the same word.
 * `read_timeout` is close to `send_timeout`, and holds `timeout`, yet it may mean neither.
 */
export function suggestKey(typed: string, known: readonly string[]): string | undefined {
  if (typed.length > MAX_WORD_LENGTH) return undefined;
  const words = typed.split(/[\s_-]|(?<=[a-z])(?=[A-Z])/).map(fold);
  const stem = (word: string): string =>
    fold(word)
      .replace(PADDING, "")
      .replace(/(ie|e|y)$/, "");
  const alike = known.filter((key) => {
    const others = key.split("_");
    const mine = words.filter((word) => !others.includes(word)).join("");
    const theirs = others.filter((word) => !words.includes(word)).join("");
    return stem(typed) === stem(key) || editDistance(mine, theirs) <= (mine.length < 6 ? 1 : 2);
  });
  return suggest(typed, alike) ?? alike.find((key) => stem(typed) === stem(key));
}

export function fold(word: string): string {
  return word.toLowerCase().replace(/[\s_-]/g, "");
}

/** As `outlier_detection` does with `outlier`, and `retries` with `retry`. */
function shareStem(a: string, b: string): boolean {
  const [short, long] = a.length < b.length ? [a, b] : [b, a];
  return long.includes(short) || long.startsWith(short.slice(0, -1));
}

/** Counts two swapped neighbours as one edit, since that is the commonest slip. */
function editDistance(a: string, b: string): number {
  let older: number[] = [];
  let previous = Array.from({ length: b.length + 1 }, (_, index) => index);
  const at = (row: number[], index: number): number => row[index] ?? Infinity;
  for (let i = 1; i <= a.length; i++) {
    const row = [i];
    for (let j = 1; j <= b.length; j++) {
      const swapped = a[i - 1] === b[j - 2] && a[i - 2] === b[j - 1];
      row[j] = Math.min(
        at(previous, j) + 1,
        at(row, j - 1) + 1,
        at(previous, j - 1) + (a[i - 1] === b[j - 1] ? 0 : 1),
        swapped ? at(older, j - 2) + 1 : Infinity,
      );
    }
    [older, previous] = [previous, row];
  }
  return at(previous, b.length);
}
