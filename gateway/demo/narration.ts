/** What weir did, told as it happens. It reads the same records as metrics and logs do. */

import type { Services } from "../app/services.ts";
import { every, type Timer } from "../core/clock.ts";
import type { GatewayEvent } from "../core/events.ts";
import { type Exchange, hasFailed } from "../core/exchange.ts";
import { redactTarget } from "../core/redact.ts";
import type { MirrorReport } from "../policies/mirror/report/types.ts";
import { narrate } from "../telemetry/narrate.ts";
import type { Line, Screen } from "./screen.ts";
import type { Topic } from "./script.ts";
import { CALLERS } from "./traffic.ts";

const WATCH_MS = 1000;
const STAND_INS = { cache: "a stale copy", upstream: "another upstream's reply", respond: "a fixed reply" };

type Look = Omit<Line, "text">;

const EVENTS: Partial<Record<GatewayEvent["type"], Look>> = {
  host_ejected: { label: "ejected", style: "red" },
  ejection_blocked: { label: "blocked", style: "yellow" },
  host_restored: { label: "restored", style: "green" },
  config_rejected: { label: "rejected", style: "red" },
  token_failed: { label: "token", style: "red" },
  requests_cancelled: { label: "cancelled", style: "yellow" },
  fault: { label: "fault", style: "red" },
};

function hops({ attempts }: Exchange): string {
  return attempts.map(({ host, status, cause }) => `${status ?? cause} from ${host}`).join(", then ");
}

/** What is worth telling of a request in each scene. */
const STORIES: Partial<Record<Topic, Look & { tell(exchange: Exchange): string | false | undefined }>> = {
  retries: {
    label: "retried",
    style: "yellow",
    tell: (exchange) => exchange.attempts.some(({ kind }) => kind === "retry") && hops(exchange),
  },
  caller: {
    label: "limited",
    style: "magenta",
    tell: ({ cause, caller }) =>
      cause === "rate_limited" && caller === CALLERS.web && `${caller} got 429, with Retry-After`,
  },
  cache: {
    label: "cached",
    style: "cyan",
    tell: ({ cache }) => cache === "hit" && "answered from the cache; no host was asked",
  },
  fallback: {
    label: "fallback",
    style: "magenta",
    tell: ({ fallback, status }) => fallback && `the client got ${status} and ${STAND_INS[fallback.source]}`,
  },
  token: {
    label: "token",
    style: "cyan",
    tell: (exchange) => exchange.credentials === "refreshed" && `${hops(exchange)} with a new token`,
  },
  hedge: {
    label: "hedged",
    style: "magenta",
    tell: ({ attempts, answeredBy }) =>
      answeredBy?.kind === "hedge" && `${attempts[0]?.host} was slow, so ${answeredBy.host} answered`,
  },
};

function differences({ differences: fields, compared }: MirrorReport): string[] {
  return fields.map(({ field, count, examples: [example] }) => {
    const values = example ? `: ${example.production} became ${example.staging}` : "";
    return `${field} in ${count} of ${compared} replies${values}`;
  });
}

export interface Narration extends Timer {
  turnTo(topic: Topic): void;
}

/** `names` gives the hosts' names by their addresses. */
export function narrateTo(screen: Screen, services: Services, names: ReadonlyMap<string, string>): Narration {
  const { records, clock } = services;
  const report = ({ label, style }: Look, text: string): void =>
    screen.report({ label, style, text: text.replace(/[\w.-]+:\d+/g, (at) => names.get(at) ?? at) });
  /** Each kind of thing is told once in a scene, so the screen stays readable under any traffic. */
  const told = new Set<string>();
  let topic: Topic = "retries";

  function tellOnce(kind: string, look: Look, { method, target }: Exchange, text: string): void {
    if (!told.has(kind)) report(look, `${method} ${redactTarget(target)}: ${text}`);
    told.add(kind);
  }

  /** A scene that stages a culprit has the name of its kind. The words are those of `weir why`. */
  const watch = every(clock, WATCH_MS, () => {
    const finding = services.diagnosis.current.find(({ kind }) => kind === topic);
    if (finding === undefined || told.has("finding")) return;
    told.add("finding");
    report({ label: "why", style: "bold" }, finding.details.text);
  });

  const subscriptions = [
    records.events.subscribe((event) => {
      const look = EVENTS[event.type];
      if (look !== undefined) report(look, narrate(event));
    }),
    records.exchanges.subscribe((exchange) => {
      const { cause, status, fallback } = exchange;
      const story = STORIES[topic];
      const text = story?.tell(exchange);
      if (hasFailed(exchange) && cause !== "cancelled") {
        tellOnce(
          "failed",
          { label: "failed", style: "red" },
          exchange,
          `the client got ${status} (${cause})`,
        );
      } else if (story && text) {
        tellOnce(fallback?.source ?? "story", story, exchange, text);
      }
    }),
  ];

  return {
    turnTo(next) {
      if (next !== topic) told.clear();
      topic = next;
      if (topic !== "mirror") return;
      for (const difference of services.comparisons.report().flatMap(differences))
        report({ label: "differs", style: "red" }, difference);
    },
    cancel() {
      watch.cancel();
      for (const unsubscribe of subscriptions) unsubscribe();
    },
  };
}
