/** What the two protocols of `ext_authz` share: what a service is shown, and what it can say. */
import type { ExtAuthzConfig } from "../../../config/schema/envoy-guards.ts";
import type { ValueTest } from "../../../config/schema/match.ts";
import type { Call } from "../../../core/call.ts";
import { type HeaderList, headerPairs } from "../../../core/headers.ts";
import type { Ask } from "../../../policies/auth/ask.ts";
import { headerEditor } from "../../../routing/header-edits.ts";
import { valueMatcher } from "../../../routing/matcher.ts";
import { compileFormat } from "../../formats/format.ts";
import type { Parameter } from "./query.ts";
import type { Refusal } from "./verdicts.ts";

/** A longer answer is not held. */
export const MAX_ANSWER_BYTES = 2 ** 20;

export interface ShownBody {
  readonly bytes: Buffer;
  readonly partial: boolean;
}

export interface Write {
  /** `extend` joins the line of a header that is there, and does nothing otherwise. */
  readonly action: "set" | "add" | "extend" | "default" | "replace";
  readonly name: string;
  readonly value: string;
}

export interface Consent {
  readonly kind: "consent";
  readonly writes: readonly Write[];
  readonly removals: readonly string[];
  readonly replyWrites: readonly Write[];
  readonly query?: { readonly set: readonly Parameter[]; readonly removed: readonly string[] };
}

export type Outcome =
  | Consent
  | ({ readonly kind: "denial" } & Refusal)
  | ({ readonly kind: "error"; readonly reason: string } & Partial<Refusal>)
  /** It did answer, so `failure_mode_allow` must not let the request in. */
  | { readonly kind: "unusable"; readonly reason: string };

export type Check = (call: Call, body: ShownBody | undefined) => Promise<Outcome>;
export type Protocol = (config: ExtAuthzConfig, ask: Ask) => Check;

export function nameTest(tests: readonly ValueTest[] = []): (name: string) => boolean {
  const matchers = tests.map(valueMatcher);
  return (name) => matchers.some((matches) => matches(name));
}

const PARTIAL_BODY = "x-envoy-auth-partial-body";

/** By lower-case name, with the lines of each joined. */
export function shownHeaders(
  fields: HeaderList,
  isShown: (name: string) => boolean,
  body: ShownBody | undefined,
): Map<string, string> {
  const shown = new Map<string, string>();
  for (const [field, value] of headerPairs(fields)) {
    const name = field.toLowerCase();
    if (name === PARTIAL_BODY || !isShown(name)) continue;
    shown.set(name, shown.has(name) ? `${shown.get(name)},${value}` : value);
  }
  if (body !== undefined) shown.set(PARTIAL_BODY, String(body.partial));
  return shown;
}

/** Adds the file's own headers to a check, and those that Envoy puts on any request of its own. */
export function checkHeaders(config: ExtAuthzConfig): (headers: HeaderList, call: Call) => HeaderList {
  const edit = headerEditor(config.request_headers ?? {}, { compileFormat });
  const stamps = { "x-envoy-internal": "true", "x-envoy-expected-rq-timeout-ms": String(config.timeout) };
  const stamp = headerEditor(
    { set: config.timeout > 0 ? stamps : { "x-envoy-internal": "true" } },
    { compileFormat },
  );
  return (headers, { exchange, request }) => {
    edit(headers, { ...exchange, sentHeaders: request.headers });
    stamp(headers, exchange);
    return headers;
  };
}
