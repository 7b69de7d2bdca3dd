import { unlessEmpty } from "../context.ts";
import { extension } from "../reader/extension.ts";
import type { Message, Part } from "../reader/message.ts";
import { byName, headerTests } from "./matchers.ts";

const SAME_IN_WEIR = [
  "5xx",
  "gateway-error",
  "reset",
  "reset-before-request",
  "connect-failure",
  "refused-stream",
  "envoy-ratelimited",
];
const GRPC_STATUSES = ["cancelled", "deadline-exceeded", "internal", "resource-exhausted", "unavailable"];

export function retry(policy: Message | undefined): Part | undefined {
  if (policy === undefined) return undefined;
  policy.named("RetryPolicy").onlyZero("per_try_idle_timeout");
  policy.ignore("weir tries another host whenever there is one", "host_selection_retry_max_attempts");
  const words = (policy.text("retry_on") ?? "")
    .split(",")
    .map((word) => word.trim())
    .filter(Boolean);
  const statuses = policy.counts("retriable_status_codes");
  const headers = byName(headerTests(policy.children("retriable_headers")));
  for (const field of ["retriable_status_codes", "retriable_headers"]) {
    const word = field.replaceAll("_", "-");
    if (policy.has(field) && !words.includes(word))
      policy.note(field, `ignored, as in Envoy: retry_on lacks ${word}`);
  }
  const conditions = words.flatMap((word): (string | number)[] => {
    if (SAME_IN_WEIR.includes(word)) return [word];
    if (GRPC_STATUSES.includes(word)) return [`grpc-${word}`];
    if (word === "retriable-4xx") return [409];
    if (word === "retriable-status-codes") return statuses;
    if (word !== "retriable-headers") policy.note("retry_on", `ignored: "${word}" can never cause a retry`);
    return [];
  });
  const predicates = policy.children("retry_host_predicate").map(extension);
  for (const { type, refuse } of predicates) if (type !== "PreviousHostsPredicate") refuse();
  const backoff = policy.section("retry_back_off");

  return policy.yields({
    retries: policy.count("num_retries") ?? 1,
    on: [...new Set(conditions)],
    on_headers: words.includes("retriable-headers") ? headers : undefined,
    if_headers: byName(headerTests(policy.children("retriable_request_headers"))),
    another_host: predicates.length > 0,
    another_priority: attemptsPerPriority(policy.child("retry_priority")),
    per_try_timeout: policy.duration("per_try_timeout"),
    backoff: unlessEmpty({
      base: interval(backoff, "base_interval"),
      max: interval(backoff, "max_interval"),
    }),
    ...waitHeaders(policy.child("rate_limited_retry_back_off")),
  });
}

export function hedges(level: Message): boolean | undefined {
  const policy = level.child("hedge_policy");
  if (policy === undefined) return undefined;
  policy.ignore("Envoy does not implement it either", "initial_requests", "additional_request_chance");
  if (!policy.flag("hedge_on_per_try_timeout")) return false;
  policy.note("hedge_on_per_try_timeout", "weir hedges once per request");
  return true;
}

function attemptsPerPriority(holder: Message | undefined): number | undefined {
  if (holder === undefined) return undefined;
  const { type, config, refuse } = extension(holder);
  if (type !== "PreviousPrioritiesConfig") return refuse();
  return config.require("update_frequency").count("update_frequency");
}

/** Envoy rounds these up to a millisecond. */
function interval(backoff: Message, field: string): string | undefined {
  const duration = backoff.duration(field);
  return duration === "0" ? "1ms" : duration;
}

function waitHeaders(config: Message | undefined): Part | undefined {
  if (config === undefined) return undefined;
  const headers = config
    .require("reset_headers")
    .children("reset_headers")
    .map((header) => [
      header.require("name").text("name"),
      (header.word("format", ["SECONDS", "UNIX_TIMESTAMP"]) ?? "SECONDS").toLowerCase(),
    ]);
  return {
    wait_headers: Object.fromEntries(headers),
    max_retry_after: config.duration("max_interval") ?? "5m",
  };
}
