import type { Context } from "../context.ts";
import type { Message, Part } from "../reader/message.ts";
import { addition, fold, removal } from "./header-edits.ts";

/** Envoy bounds copies only by their cluster's breakers, whose default this is. */
const MAX_IN_FLIGHT = 1024;

export function mirrors(level: Message, { runtime }: Context): Part[] {
  return level.children("request_mirror_policies").map((policy) => {
    policy.named("RequestMirrorPolicy").oneOf("cluster", "cluster_header");
    policy.ignore("a copy is traced when its request is", "trace_sampled");
    const host = policy.text("host_rewrite_literal");
    const keepsHost = policy.flag("disable_shadow_host_suffix_append") || host !== undefined;
    const mutations = policy.children("request_headers_mutations").map((mutation) => {
      const removed = mutation.oneOf("remove", "append").text("remove");
      return removed === undefined ? addition(mutation.section("append")) : [removal(removed, mutation)];
    });
    return policy.yields({
      upstream: policy.text("cluster"),
      upstream_header: policy.text("cluster_header"),
      percent: runtime.percent(policy.child("runtime_fraction")),
      host,
      host_suffix: keepsHost ? undefined : "-shadow",
      headers: fold(...mutations),
      max_in_flight: MAX_IN_FLIGHT,
    });
  });
}
