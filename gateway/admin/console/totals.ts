import type { TrafficPoint } from "../views.ts";
import { percent } from "./format.ts";
import type { Tone } from "./widgets.ts";

/** Shares of the requests. Some 4xx are normal for most services, and next to no failures are. */
const ALARMING = { failed: 0.01, client_errors: 0.05 };

export interface Totals {
  requests: number;
  failed: number;
  saved: number;
  client_errors: number;
}

export function sum<Item>(items: readonly Item[], pick: (item: Item) => number): number {
  return items.reduce((total, item) => total + pick(item), 0);
}

export function totalsOf(seconds: readonly TrafficPoint[]): Totals {
  return {
    requests: sum(seconds, ({ served, saved, refused, failed }) => served + saved + refused + failed),
    failed: sum(seconds, ({ failed }) => failed),
    saved: sum(seconds, ({ saved }) => saved),
    client_errors: sum(seconds, ({ client_errors }) => client_errors),
  };
}

export function alarmOf({ requests, failed, client_errors }: Totals): Tone {
  if (failed > ALARMING.failed * requests) return "bad";
  return client_errors > ALARMING.client_errors * requests ? "warn" : "plain";
}

/** Such as "12% fail"; undefined unless the share is alarming. */
export function describeAlarm(totals: Totals): [Tone, string] | undefined {
  const tone = alarmOf(totals);
  if (tone === "bad") return [tone, `${percent(totals.failed, totals.requests)} fail`];
  return tone === "warn" ? [tone, `${percent(totals.client_errors, totals.requests)} get a 4xx`] : undefined;
}
