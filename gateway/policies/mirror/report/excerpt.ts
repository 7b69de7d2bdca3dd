/** How a body that is not JSON appears in a report. */
import { isUtf8 } from "node:buffer";
import { quote } from "../../../core/json-path.ts";
import { isSecretName } from "../../../core/redact.ts";
import { type Redactor, shorten } from "./redactor.ts";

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

/** Without `redactor` it gives sizes only. */
export function excerpt(body: Buffer, at: number, redactor: Redactor | undefined): string {
  if (body.length === 0) return "0 bytes";
  const facts = `${body.length} bytes, differing from byte ${at}`;
  if (redactor === undefined || !isUtf8(body)) return facts;
  const around = (margin: number): string =>
    body.toString("utf8", Math.max(0, at - BEFORE - margin), at + AFTER + margin);
  const near = around(SURROUNDINGS);
  const risky =
    redactor.isCredential(near) || near.split(/[^\w-]+/).some(isSecretName) || OPAQUE.test(around(20));
  return risky ? facts : shorten(`${facts}: ${quote(around(0))}`);
}
