/** Tells a value from a word by its look alone, so that all replicas agree. */

const [FOREIGN, DIGIT, LOWER, UPPER, SEPARATOR] = [0, 1, 2, 3, 4];
const KINDS = Uint8Array.from({ length: 128 }, (_, code) =>
  Math.max(
    FOREIGN,
    [/^$/, /\d/, /[a-z]/, /[A-Z]/, /[-_.:~$]/].findIndex((kind) => kind.test(String.fromCharCode(code))),
  ),
);
const COLON = 58;
const LONGEST_WORD = 64;

/** Whether this part of the text is a number, a UUID, a hash, an address or a token. */
export function isValue(text: string, start: number, end: number): boolean {
  const length = end - start;
  if (length > LONGEST_WORD) return true;
  let digits = 0;
  let letters = 0;
  let hexLetters = 0;
  let colons = 0;
  // Random text changes between digits, small letters and capitals far more often than camelCase does.
  let changes = 0;
  let previous = SEPARATOR;
  for (let i = start; i < end; i++) {
    const code = text.charCodeAt(i);
    const kind = KINDS[code] ?? FOREIGN;
    // An escape, a parameter or an e-mail address. So no word holds a character that needs escaping.
    if (kind === FOREIGN) return true;
    if (kind === DIGIT) digits++;
    else if (kind !== SEPARATOR) {
      letters++;
      if ((code | 32) <= 102) hexLetters++;
    } else if (code === COLON) colons++;
    const isPlain = kind === SEPARATOR || previous === SEPARATOR || (previous === UPPER && kind === LOWER);
    if (kind !== previous && !isPlain) changes++;
    previous = kind;
  }
  if (digits >= 4 || colons >= 2 || (digits > 0 && letters === 0)) return true;
  if (letters > 0 && letters === hexLetters && digits + letters >= (digits > 0 ? 6 : 12)) return true;
  return length >= (digits > 0 ? 16 : 20) && changes * 4 > length;
}
