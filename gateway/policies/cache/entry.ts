/** A stored reply, and the uses that it can be put to. */
import type { ProxyRequest } from "../../core/call.ts";
import { getHeader, type HeaderList, headerPairs, removeHeader } from "../../core/headers.ts";
import { parseHttpDate } from "../../core/http-date.ts";
import { EMPTY, fixedReply, type Reply } from "../../core/reply.ts";
import { fieldsOf, millisecondsOf } from "./directives.ts";
import type { Lookup } from "./lookup.ts";
import type { Metadata } from "./metadata.ts";
import type { SharedBody } from "./shared-body.ts";

export interface Entry extends Metadata {
  readonly status: number;
  readonly body: SharedBody;
  /** When the upstream was asked. Of two replies, the one asked for later is the newer. */
  readonly requestedAt: number;
  /** A write may or may not have changed it, so it is good only as a fallback. */
  softPurged: boolean;
}

/** These describe the stored bytes, which a 304 leaves as they are. */
const OF_THE_BODY = ["content-length", "content-encoding", "content-range", "content-type"];

/** `stale`: it may be served while it is refreshed. `expired`: the upstream has to be asked first. */
export function freshnessOf(
  entry: Entry,
  { directives }: Lookup,
  now: number,
): "fresh" | "stale" | "expired" {
  const age = now - entry.generatedAt;
  const maxAge = millisecondsOf(directives.get("max-age"));
  const minFresh = millisecondsOf(directives.get("min-fresh"));
  if (entry.softPurged || directives.has("no-cache") || age >= (maxAge ?? Infinity)) return "expired";
  if (age + (minFresh ?? 0) < entry.freshMs) return "fresh";
  const takesStale = maxAge === undefined && minFresh === undefined;
  return takesStale && age < entry.freshMs + entry.whileRevalidateMs ? "stale" : "expired";
}

export function mayStandIn(entry: Entry, now: number): boolean {
  return now - entry.generatedAt < entry.freshMs + entry.ifErrorMs;
}

export function replyFrom(entry: Entry, lookup: Lookup, now: number): Reply {
  const age = Math.floor((now - entry.generatedAt) / 1000);
  return answer(lookup, entry.status, [...entry.headers, "age", String(age)], entry.body);
}

/** A whole reply, or a 304 if the client has it already. */
export function answer(lookup: Lookup, status: number, headers: HeaderList, body: SharedBody): Reply {
  removeHeader(headers, "content-length");
  if (status !== 200 || !clientHas(lookup, headers)) {
    const reply = fixedReply(status, headers, body.bytes);
    return lookup.isHead ? reply : { ...reply, body: body.open() };
  }
  for (const name of OF_THE_BODY) removeHeader(headers, name);
  return fixedReply(304, headers, EMPTY);
}

export function isConditional({ fields }: Lookup): boolean {
  return fields.has("if-none-match") || fields.has("if-modified-since");
}

/** RFC 9110, section 13.1: tags compare weakly, and outrank dates. */
function clientHas({ fields, time }: Lookup, headers: HeaderList): boolean {
  const tags = fields.get("if-none-match");
  if (tags !== undefined) {
    const own = tagOf(headers);
    return tags === "*" || (tags.match(/"[^"]*"/g)?.some((tag) => tag === own) ?? false);
  }
  if (!fields.has("if-modified-since")) return false;
  const since = parseHttpDate(fields.get("if-modified-since"), time);
  const modified = parseHttpDate(getHeader(headers, "last-modified"), time);
  return since !== undefined && modified !== undefined && modified <= since;
}

function tagOf(headers: HeaderList): string | undefined {
  return getHeader(headers, "etag")?.replace(/^W\//, "");
}

/** Whether the validators of a reply without a body show that the resource has changed. */
export function isOtherVersion(entry: Entry, headers: HeaderList): boolean {
  const [stored, current] = [tagOf(entry.headers), tagOf(headers)];
  if (stored !== undefined && current !== undefined) return stored !== current;
  const modified = getHeader(headers, "last-modified");
  return modified !== undefined && modified !== (getHeader(entry.headers, "last-modified") ?? modified);
}

/** The request with the entry's validators instead of the client's, so that a 304 is about the entry. */
export function revalidating(request: ProxyRequest, entry: Entry): ProxyRequest {
  const headers = [...request.headers];
  for (const [condition, validator] of [
    ["if-none-match", "etag"],
    ["if-modified-since", "last-modified"],
  ] as const) {
    removeHeader(headers, condition);
    const value = getHeader(entry.headers, validator);
    if (value !== undefined) headers.push(condition, value);
  }
  return { ...request, headers };
}

/** The entry's headers, brought up to date by those of a 304 (RFC 9111, section 3.2). */
export function freshened(entry: Entry, notModified: HeaderList): HeaderList {
  const news = [...notModified];
  for (const name of [...OF_THE_BODY, "etag"]) removeHeader(news, name);
  const replaced = fieldsOf(news).set("date", "");
  return [
    ...[...headerPairs(entry.headers)].filter(([name]) => !replaced.has(name.toLowerCase())).flat(),
    ...news,
  ];
}
