/** Text from a request must not drive the reader's terminal, break a line, or reorder what is shown. */

const CONTROLS = /[\p{Cc}\p{Cf}\p{Zl}\p{Zp}]/gu;
/** JSON escapes those below U+0020 by itself, and any that are left lay out the text. */
const CONTROLS_IN_JSON = /[\x7f-\x9f\p{Cf}\p{Zl}\p{Zp}]/gu;
const DEL = 0x7f;

/** One `\u` for each UTF-16 unit, as JSON has it. */
function escaped(character: string): string {
  return character.replace(/[\s\S]/g, (unit) => `\\u${unit.charCodeAt(0).toString(16).padStart(4, "0")}`);
}

export function inert(text: string): string {
  return text.replace(CONTROLS, escaped);
}

/** The result parses to the same value as `json`. */
export function inertJson(json: string): string {
  return json.replace(CONTROLS_IN_JSON, escaped);
}

/** The bytes of `inertJson(text)`. Nearly every log is plain ASCII, which their count shows without a search. */
export function inertBytes(text: string): Buffer {
  const bytes = Buffer.from(text);
  return bytes.length === text.length && !bytes.includes(DEL) ? bytes : Buffer.from(inertJson(text));
}
