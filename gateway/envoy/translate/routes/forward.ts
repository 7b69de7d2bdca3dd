/** A `RouteAction`: where a request goes, and how. */
import { suggest } from "../../../config/suggest.ts";
import { unlessEmpty } from "../context.ts";
import type { Message, Part } from "../reader/message.ts";
import { formatSize } from "../reader/scalars.ts";
import { hashBy } from "./hash-policy.ts";
import { type Edit, editsOf, fold } from "./header-edits.ts";
import type { Scope } from "./level.ts";
import { substitution } from "./matchers.ts";
import { mirrors } from "./mirrors.ts";
import { hedges, retry } from "./retry.ts";

const TARGETS = ["cluster", "weighted_clusters", "cluster_header"];
const NOT_FOUND_CODES = ["SERVICE_UNAVAILABLE", "NOT_FOUND", "INTERNAL_SERVER_ERROR"] as const;

export function forward(action: Message, match: Message, edits: Edit[][], scope: Scope): Part {
  action.named("RouteAction").oneOf(...TARGETS);
  action.ignore("weir takes no TLS early data", "early_data_policy");
  action.ignore("it has no effect without subsets", "metadata_match");
  if (action.word("priority", ["DEFAULT", "HIGH"]) === "HIGH") {
    action.refuse("priority", "weir has one set of circuit breakers per cluster");
  }
  if (
    (action.word("cluster_not_found_response_code", NOT_FOUND_CODES) ?? NOT_FOUND_CODES[0]) !==
    NOT_FOUND_CODES[0]
  ) {
    action.refuse("cluster_not_found_response_code", "weir answers 503 for an unknown cluster");
  }
  action.onlyOff("append_x_forwarded_host");
  const { timeout, ...deadlines } = timeLimits(action, scope);
  const own = mirrors(action, scope.context);
  const copies = own.length > 0 ? own : scope.mirrors;
  const retries = retry(action.child("retry_policy")) ?? scope.retry;
  const hedgeAfter = (hedges(action) ?? scope.hedges) ? retries?.per_try_timeout : undefined;
  const holdsBodies = (retries !== undefined || copies.length > 0) && scope.bufferBytes !== undefined;
  return {
    ...target(action, edits, scope),
    rewrite: rewrite(action, match),
    hash_by: hashBy(action),
    timeout,
    ...deadlines,
    idle_timeout: action.duration("idle_timeout") ?? scope.idleTimeout,
    max_replay_body: holdsBodies ? formatSize(scope.bufferBytes) : undefined,
    retry: hedgeAfter ? action.yields({ ...retries, per_try_timeout: undefined }) : retries,
    hedge_after: hedgeAfter,
    mirror: copies.map((copy) => action.yields({ ...copy, timeout: timeout === "0" ? "24d" : timeout })),
    websocket: allowsWebSocket(action) ?? scope.websocket,
    attempt_count: scope.attemptCount,
  };
}

function target(action: Message, edits: Edit[][], scope: Scope): Part {
  const weighted = action.child("weighted_clusters");
  const header = action.text("cluster_header");
  const name = action.text("cluster");
  if (weighted) return split(weighted, edits, scope);
  const request_headers = fold(...edits);
  if (header) return { upstream_header: header, request_headers };
  if (name === undefined) action.refuse(undefined, `needs one of ${TARGETS.join(", ")}`);
  else if (scope.context.upstreams.has(name)) return { upstream: name, request_headers };
  else if (scope.validatesClusters) refuseUnknown(action, "cluster", scope);
  return { refuse: "unknown_upstream" };
}

function refuseUnknown(message: Message, field: string, { context }: Scope): void {
  const name = message.text(field) ?? "";
  const suggestion =
    message.ledger.problems.length < 100 ? suggest(name, context.upstreams.keys()) : undefined;
  message.ledger.problems.push({
    key: message.keyOf(field),
    message: `no cluster is named "${name}"`,
    suggestion,
  });
}

function split(weighted: Message, edits: Edit[][], scope: Scope): Part {
  weighted
    .named("WeightedCluster")
    .ignore("as in Envoy, the weights count against their sum", "total_weight");
  const prefix = weighted.text("runtime_key_prefix");
  const shares = weighted.require("clusters").children("clusters");
  const shareEdits = shares.map((share) => editsOf(share, "request"));
  // Envoy edits for the share first and weir for the route, so where shares edit, they do it all.
  const sharesEdit = shareEdits.some((own) => own.length > 0);
  return {
    split: shares.map((share, index) => {
      const name = share.named("ClusterWeight").require("name").text("name");
      if (name !== undefined && !scope.context.upstreams.has(name)) refuseUnknown(share, "name", scope);
      const weight = share.count("weight") ?? 0;
      return share.yields({
        upstream: name,
        weight: (prefix ? scope.context.runtime.count(`${prefix}.${name}`) : undefined) ?? weight,
        host: share.text("host_rewrite_literal"),
        request_headers: sharesEdit ? fold(shareEdits[index] ?? [], ...edits) : undefined,
        response_headers: fold(editsOf(share, "response")),
      });
    }),
    request_headers: sharesEdit ? undefined : fold(...edits),
  };
}

function rewrite(action: Message, match: Message): Part | undefined {
  action.oneOf("prefix_rewrite", "regex_rewrite");
  action.oneOf("host_rewrite_literal", "auto_host_rewrite", "host_rewrite_header");
  return unlessEmpty(
    action.yields({
      ...pathRewrite(action, match),
      ...substitution(action.child("regex_rewrite")),
      host: action.text("host_rewrite_literal"),
      own_host: action.flag("auto_host_rewrite") || undefined,
      host_from: action.text("host_rewrite_header"),
    }),
  );
}

/** `prefix_rewrite` replaces what was matched: for a regex the whole path, for an empty prefix nothing. */
export function pathRewrite(action: Message, match: Message): Part {
  const prefix = action.text("prefix_rewrite");
  if (prefix === undefined) return {};
  if (match.has("safe_regex")) return { path: prefix };
  return { prefix: match.literal("prefix") === "" ? `${prefix}/` : prefix };
}

/** A route with `max_stream_duration` has no timeout of the older kinds. */
function timeLimits(action: Message, { maxStreamDuration }: Scope): Part {
  const timeout = action.duration("timeout");
  const max = action.duration("max_grpc_timeout");
  const offset = action.duration("grpc_timeout_offset");
  const limits = action.child("max_stream_duration");
  if (limits === undefined) {
    return {
      timeout,
      grpc_timeout: max && action.yields({ max, offset }),
      deadline: maxStreamDuration && { after: maxStreamDuration, announce: false },
    };
  }
  for (const [field, value] of Object.entries({ timeout, max_grpc_timeout: max })) {
    if (value !== undefined && value !== "0")
      action.note(field, "ignored, as in Envoy: max_stream_duration takes its place");
  }
  const deadline = limits.named("MaxStreamDuration").yields({
    after: limits.duration("max_stream_duration") ?? maxStreamDuration,
    grpc_max: limits.duration("grpc_timeout_header_max"),
    grpc_offset: limits.duration("grpc_timeout_header_offset"),
  });
  return { timeout: "0", deadline: unlessEmpty(deadline) };
}

/** From the `upgrade_configs` of a route or a connection manager. */
export function allowsWebSocket(holder: Message): boolean | undefined {
  const verdicts = holder.children("upgrade_configs").flatMap((upgrade) => {
    const enabled = upgrade.flag("enabled") ?? true;
    if (upgrade.require("upgrade_type").text("upgrade_type")?.toLowerCase() === "websocket") return [enabled];
    if (enabled) upgrade.refuse("upgrade_type", "weir upgrades to WebSocket only");
    return [];
  });
  return verdicts[0];
}
