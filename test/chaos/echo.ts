/** Replies that say which request they answer, and that show any change to their bytes. */
import { hash } from "node:crypto";

export interface Echo {
  id: string;
  url: string;
  user: string;
  language: string;
  /** A digest of the request's body. */
  upload: string;
}

export const digest = (bytes: string | Buffer) => hash("sha1", bytes);

export function writeEcho(echo: Echo) {
  const head = JSON.stringify(echo);
  const seal = digest(head);
  // One reply in sixteen is large enough to meet back-pressure and the cache's `max_body`.
  return `${head}\n${seal.repeat(seal.startsWith("0") ? 4000 : 25)}`;
}

/** Undefined unless `text` is one whole echo. */
export function readEcho(text: string): Echo | undefined {
  try {
    const echo = JSON.parse(text.slice(0, text.indexOf("\n")));
    return writeEcho(echo) === text ? echo : undefined;
  } catch {
    return undefined;
  }
}
