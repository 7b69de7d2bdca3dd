/** How a body that is not JSON appears in a report. */
import { isUtf8 } from "node:buffer";
import { isSecretName } from "../../../telemetry/redact.ts";
import { quote } from "../json/path.ts";
import { type Discretion, shorten } from "./discretion.ts";

const BEFORE = 30;
const AFTER = 60;
/** How far around an excerpt a word such as `token` keeps it from being shown. */
const SURROUNDINGS = 500;
const BLOCK = 4096;
/** Text has no field names, so whatever looks like a key is taken for one. */
const OPAQUE = /[\w+=-]{20,}/;

export function firstDifference(one: Buffer, other: Buffer): number {
  const end = Math.min(one.length, other.length);
  let at = 0;
  while (at + BLOCK <= end && one.compare(other, at, at + BLOCK, at, at + BLOCK) === 0) at += BLOCK;
  while (at < end && one[at] === other[at]) at++;
  return at;
}

/** Without `discretion` it gives sizes only. */
export function excerpt(body: Buffer, at: number, discretion: Discretion | undefined): string {
  if (body.length === 0) return "0 bytes";
  const facts = `${body.length} bytes, differing from byte ${at}`;
  if (discretion === undefined || !isUtf8(body)) return facts;
  const around = (margin: number): string =>
    body.toString("utf8", Math.max(0, at - BEFORE - margin), at + AFTER + margin);
  const near = around(SURROUNDINGS);
  const risky =
    discretion.isCredential(near) || near.split(/[^\w-]+/).some(isSecretName) || OPAQUE.test(around(20));
  return risky ? facts : shorten(`${facts}: ${quote(around(0))}`);
}
