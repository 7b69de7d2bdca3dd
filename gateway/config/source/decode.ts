/** From bytes to text. */
import { isUtf8 } from "node:buffer";
import { ConfigError } from "../problems.ts";

export interface DecodedText {
  text: string;
  /** Bytes of some legacy code page became U+FFFD. That is harmless in a comment, but not in a value. */
  lossy: boolean;
}

export function decode(bytes: Uint8Array, file: string): DecodedText {
  const encoding = detectEncoding(bytes);
  const text = new TextDecoder(encoding)
    .decode(bytes)
    .replace(/^\uFEFF+/, "")
    .replace(/\r+\n?/g, (breaks) => (breaks.endsWith("\n") ? "\n" : "\n".repeat(breaks.length)));
  if (text.includes("\0")) {
    throw new ConfigError([{ file, key: [], message: "this is not UTF-8 or UTF-16 text; save it as UTF-8" }]);
  }
  // DOS tools end a file with Ctrl-Z.
  return {
    text: text.endsWith("\x1a") ? text.slice(0, -1) : text,
    lossy: encoding === "utf-8" && !isUtf8(bytes),
  };
}

/** As in the YAML standard: a byte-order mark, or else the zero half of a first, ASCII character. */
function detectEncoding([first, second]: Uint8Array): string {
  if ((first === 0xfe && second === 0xff) || first === 0) return "utf-16be";
  if ((first === 0xff && second === 0xfe) || second === 0) return "utf-16le";
  return "utf-8";
}
