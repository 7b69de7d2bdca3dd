/** The `health_check` filter, as a route that goes before all others. */
import type { Message, Part } from "../reader/message.ts";
import { byName, headerTests } from "../routes/matchers.ts";

export function healthRoute(config: Message): Part {
  config.named("HealthCheck (filter)").require("pass_through_mode").onlyOff("pass_through_mode");
  config.forbid("weir answers by its own state, not by its upstreams'", "cluster_min_healthy_percentages");
  config.note(
    undefined,
    "weir answers 200, or 503 while it drains or is set unhealthy, with no x-envoy-* headers",
  );
  return config.yields({
    name: "health_check",
    match: config.yields({ headers: byName(headerTests(config.children("headers"))) }),
    respond: { status: 200 },
    readiness: true,
  });
}
