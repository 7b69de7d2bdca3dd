/** `LocalRateLimit`: a limit for each descriptor that a route can produce, and then the default bucket. */
import { STATUS_CODES } from "node:http";
import type { Message, Part } from "../reader/message.ts";
import { addition, fold } from "../routes/header-edits.ts";
import type { Runtime } from "../runtime.ts";
import { conditionsFor, type Entry, readActions } from "./descriptors.ts";
import type { LimitGroups } from "./limit-groups.ts";
import type { Forwarding, Settings } from "./settings.ts";

interface Descriptor {
  message: Message;
  entries: Entry[];
  bucket: Part;
  tokensPerMs: number;
}

export function localRateLimit(config: Message, runtime: Runtime, groups: LimitGroups): Settings {
  const name = config.named("LocalRateLimit").require("stat_prefix").text("stat_prefix") ?? "";
  const inGroup = groups.open(config, name);

  const shared = sharedSettings(config, runtime);
  const perConnection = config.flag("local_rate_limit_per_downstream_connection");
  const alwaysCharged = config.flag("always_consume_default_token_bucket") ?? true;
  const maxKeys = config.count("max_dynamic_descriptors") ?? 20;
  const bucket = config.child("token_bucket");
  const fallback = bucket && tokenBucket(bucket).bucket;
  const descriptors = config
    .children("descriptors")
    .map(descriptor)
    .sort((a, b) => a.tokensPerMs - b.tokensPerMs);
  const actionsFor = actionSource(config);
  if (bucket && shared.percent === 0)
    config.note("token_bucket", "limits nothing, as in Envoy: filter_enabled is 0%");
  if (bucket && shared.percent !== 0 && !config.has("filter_enforced")) {
    config.note("token_bucket", "refuses nothing, as in Envoy: filter_enforced is 0% unless given");
  }

  return (forwarding) => {
    if (shared.percent === 0) return [];
    const actions = actionsFor(forwarding);
    const limits = withExactFirst(descriptors).flatMap(({ descriptor, yieldsToExact }) =>
      conditionsFor(descriptor.entries, actions, forwarding?.cluster).map(({ when, by }, variant) => {
        if (by && perConnection)
          descriptor.message.refuse(undefined, "weir keeps a bucket per value or per connection, not both");
        const suffix = `/${config.children("descriptors").indexOf(descriptor.message) + 1}`;
        const limit = descriptor.message.yields({
          name: name + suffix + (variant > 0 ? `.${variant + 1}` : ""),
          ...descriptor.bucket,
          by: perConnection ? "connection" : by,
          max_keys: by && maxKeys,
          when,
          otherwise: yieldsToExact,
          ...shared,
        });
        return inGroup(limit, suffix);
      }),
    );
    if (fallback === undefined) return limits;
    const by = perConnection ? "connection" : undefined;
    const otherwise = !alwaysCharged && limits.length > 0;
    return [...limits, inGroup(config.yields({ name, ...fallback, by, otherwise, ...shared }))];
  };
}

function sharedSettings(config: Message, runtime: Runtime): Part {
  const code = config.section("status").data("code");
  const advice = config.word("enable_x_ratelimit_headers", ["OFF", "DRAFT_VERSION_03"]);
  config.onlyOff("rate_limited_as_resource_exhausted", "enable_retry_after_header");
  return {
    percent: runtime.percent(config.child("filter_enabled")) ?? 0,
    enforced_percent: runtime.percent(config.child("filter_enforced")) ?? 0,
    status: code === undefined ? undefined : statusOf(config.section("status"), String(code)),
    advice: advice === "DRAFT_VERSION_03" ? "x_ratelimit" : undefined,
    refusal_headers: fold(config.children("response_headers_to_add").flatMap(addition)),
    unenforced_headers: fold(config.children("request_headers_to_add_when_not_enforced").flatMap(addition)),
  };
}

/** Envoy's names for statuses are their reason phrases, without the spaces. */
function statusOf(status: Message, code: string): number | undefined {
  const squeeze = (phrase = ""): string => phrase.replaceAll(" ", "").toLowerCase();
  const number = Number(
    Object.keys(STATUS_CODES).find((each) => each === code || squeeze(STATUS_CODES[each]) === squeeze(code)),
  );
  if (Number.isNaN(number))
    return status.refuse("code", `expected a status such as 429 or TooManyRequests, got "${code}"`);
  return number < 400 ? 429 : number;
}

function tokenBucket(message: Message): Pick<Descriptor, "bucket" | "tokensPerMs"> {
  message.require("fill_interval");
  const requests = message.count("tokens_per_fill") ?? 1;
  const burst = message.count("max_tokens") ?? 0;
  return {
    bucket: {
      requests,
      per: message.duration("fill_interval"),
      burst: burst === requests ? undefined : burst,
    },
    tokensPerMs: requests / (message.milliseconds("fill_interval") ?? 1),
  };
}

function descriptor(message: Message): Descriptor {
  const entries = message.require("entries", "token_bucket").children("entries");
  return {
    message,
    entries: entries.map((entry) => ({
      key: entry.require("key").text("key") ?? "",
      value: entry.text("value"),
    })),
    ...tokenBucket(message.section("token_bucket")),
  };
}

/** The filter's own actions replace the route's, and the route's those of the virtual host. */
function actionSource(config: Message): (forwarding: Forwarding | undefined) => Message[] {
  const own = readActions(config);
  const stage = config.count("stage") ?? 0;
  const mode = config.word("vh_rate_limits", ["OVERRIDE", "INCLUDE", "IGNORE"]) ?? "OVERRIDE";
  return (forwarding) => {
    if (own.length > 0 || forwarding === undefined) return own;
    const { rateLimits, hostRateLimits, includesHostLimits } = forwarding;
    const inherits =
      includesHostLimits || mode === "INCLUDE" || (mode === "OVERRIDE" && rateLimits.length === 0);
    return [...rateLimits, ...(inherits ? hostRateLimits : [])].filter(
      (each) => (each.count("stage") ?? 0) === stage,
    );
  };
}

/** In Envoy, a descriptor with an open value serves only the values that no other descriptor names. */
function withExactFirst(descriptors: Descriptor[]): { descriptor: Descriptor; yieldsToExact: boolean }[] {
  const keys = ({ entries }: Descriptor): string => JSON.stringify(entries.map(({ key }) => key));
  const isOpen = ({ entries }: Descriptor): boolean => entries.some(({ value }) => value === undefined);
  return descriptors
    .map((descriptor) => {
      const siblings = descriptors.filter((other) => keys(other) === keys(descriptor));
      const yieldsToExact = isOpen(descriptor) && siblings.length > 1;
      if (yieldsToExact && siblings.length < descriptors.length) {
        descriptor.message.refuse(
          undefined,
          "weir can combine open and named values only if all descriptors have the same keys",
        );
      }
      return { descriptor, yieldsToExact };
    })
    .sort((a, b) => Number(a.yieldsToExact) - Number(b.yieldsToExact));
}
