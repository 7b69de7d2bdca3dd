import { compileRegex } from "../../../core/regex.ts";
import { unlessEmpty } from "../context.ts";
import type { Message, Part } from "../reader/message.ts";
import { STATISTICS } from "../reasons.ts";
import { stringTest } from "../routes/matchers.ts";
import type { Runtime } from "../runtime.ts";
import type { Settings } from "./settings.ts";

export function corsPolicy(policy: Message, runtime: Runtime): Settings {
  policy.named("CorsPolicy").ignore(STATISTICS, "shadow_enabled");
  const origins = policy.children("allow_origin_string_match").map(stringTest);
  const settings = policy.yields({
    origins: origins.some(passesStar) ? ["*"] : unlessEmpty(origins),
    methods: policy.text("allow_methods"),
    headers: policy.text("allow_headers"),
    expose: policy.text("expose_headers"),
    max_age: policy.text("max_age"),
    credentials: policy.flag("allow_credentials"),
    private_network: policy.flag("allow_private_network_access"),
    forward_preflights: policy.flag("forward_not_matching_preflights"),
    percent: runtime.percent(policy.child("filter_enabled")) ?? 100,
  });
  return (forwarding) => (forwarding ? [settings] : []);
}

/** Each field comes from the innermost policy that gives it. */
export function cors(policies: Part[]): Part[] {
  const merged: Part =
    policies.length === 1 ? (policies[0] as Part) : Object.assign({}, ...policies.toReversed());
  if (policies.length === 0 || merged.percent === 0) return [];
  return [merged.origins ? merged : { ...merged, origins: [] }];
}

/** Envoy allows every origin if a matcher accepts the text `*`. */
function passesStar({ regex, exact, prefix, suffix, contains }: Part): boolean {
  if (regex === undefined) return (exact ?? prefix ?? suffix ?? contains) === "*";
  try {
    return compileRegex(String(regex)).matches("*");
  } catch {
    // The schema reports a broken pattern.
    return false;
  }
}
