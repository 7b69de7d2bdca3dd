import { graph } from "../kit/panels.ts";
import { perSecond, ROUTE, series } from "../kit/promql.ts";

export const authentication = [
  graph({
    title: "Verdicts",
    description: "Allowed, or the cause of the refusal. The log's auth_reason says more.",
    unit: "reqps",
    empty: "No route has auth",
    lines: {
      "{{route}}: {{result}}": perSecond("route, result", series("weir_auth_decisions_total", ROUTE)),
    },
  }),
  graph({
    title: "Age of the issuer's keys",
    description:
      "They are fetched every 5 minutes. If they are older, weir is working from the last good ones.",
    width: 6,
    unit: "s",
    empty: "No keys from a jwks_url",
    lines: { "{{route}}": `max by (route) (${series("weir_jwks_age_seconds", ROUTE)})` },
  }),
  graph({
    title: "Replicas that cannot fetch keys",
    description: "One that has never had any answers tokens with a 503.",
    width: 6,
    unit: "short",
    empty: "No keys from a jwks_url",
    lines: { "{{route}}": `sum by (route) (1 - ${series("weir_jwks_up", ROUTE)})` },
  }),
];
