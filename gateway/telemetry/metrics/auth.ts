import type { Exchange } from "../../core/exchange.ts";
import type { Sources } from "../sources.ts";
import { Memo } from "./memo.ts";
import type { Metrics } from "./registry.ts";

/** Returns the function that counts an exchange. */
export function observeAuth(metrics: Metrics, { auth, clock }: Sources): (exchange: Exchange) => void {
  const decisions = metrics.counter(
    "auth_decisions_total",
    "Verdicts of a route's auth: allowed, or the cause of the refusal.",
    ["route", "result"],
  );
  const up = metrics.gauge("jwks_up", "0 if the latest fetch from the route's jwks_url failed.", ["route"]);
  const age = metrics.gauge("jwks_age_seconds", "Time since the route's keys were last fetched.", ["route"]);
  const byRoute = metrics.memo((route) => new Memo((result: string) => decisions.of(route, result)));

  metrics.collect(({ routes }) => {
    const fetching = new Set<string | undefined>();
    const fetched = new Set<string | undefined>();
    for (const { name, auth: config } of routes) {
      if (config === undefined) continue;
      for (const result of ["allowed", "auth_unavailable"]) decisions.of(name, result);
      const keys = auth.remoteKeys(config);
      if (keys === undefined) continue;
      fetching.add(name);
      up.of(name).value = Number(!keys.failing);
      if (keys.fetchedAt === undefined) continue;
      fetched.add(name);
      age.of(name).value = (clock.now() - keys.fetchedAt) / 1000;
    }
    up.retain(({ route }) => fetching.has(route));
    age.retain(({ route }) => fetched.has(route));
  });

  return ({ route, auth: verdict }) => {
    if (route !== undefined && verdict !== undefined)
      byRoute.of(route).of(verdict.refusal ?? "allowed").value++;
  };
}
