/** Between weir's header lists and WHATWG `Headers`, which joins repeats and forgets order and case. */
import { validateHeaderValue } from "node:http";
import { type HeaderList, headerPairs, removeHeader } from "../../core/headers.ts";

/** weir frames each message itself. */
const FRAMING =
  /^(connection|content-length|expect|keep-alive|proxy-connection|te|transfer-encoding|upgrade)$/;

export function toHeaders(list: HeaderList): Headers {
  return new Headers([...headerPairs(list)]);
}

/** A copy of `list` with what was changed in `edited`. Every other line stays as it was. */
export function withEdits(list: HeaderList, edited: Headers): HeaderList {
  const original = toHeaders(list);
  const result = [...list];
  for (const name of new Set([...original.keys(), ...edited.keys()])) {
    const value = edited.get(name);
    if (value === original.get(name) || FRAMING.test(name)) continue;
    removeHeader(result, name);
    if (value === null) continue;
    // `Headers` lets through control characters that HTTP does not.
    validateHeaderValue(name, value);
    for (const line of name === "set-cookie" ? edited.getSetCookie() : [value]) result.push(name, line);
  }
  return result;
}

/** Adds the reply headers that middleware set before `next()`. The host's cookies and `Vary` are never lost. */
export function overlay(headers: Headers, early: Headers): Headers {
  for (const [name, value] of early) {
    if (name === "set-cookie" || name === "vary") headers.append(name, value);
    else headers.set(name, value);
  }
  return headers;
}
