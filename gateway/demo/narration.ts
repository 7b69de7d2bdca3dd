/** What weir did, told as it happens. It reads the same records as metrics and logs do. */
import { type Clock, every, type Timer } from "../clock.ts";
import { type Exchange, hasFailed } from "../proxy/exchange.ts";
import type { GatewayEvent } from "../telemetry/events.ts";
import { narrate } from "../telemetry/narrate.ts";
import type { Records } from "../telemetry/records.ts";
import type { Line, Screen } from "./screen.ts";

/** Each kind of request is told at most this often, so the screen stays readable. */
const QUIET_MS = 15_000;
const TALLY_MS = 500;

const EVENTS: Partial<Record<GatewayEvent["type"], Omit<Line, "text">>> = {
  host_ejected: { label: "ejected", style: "red" },
  ejection_blocked: { label: "blocked", style: "yellow" },
  host_probing: { label: "probing", style: "cyan" },
  host_restored: { label: "restored", style: "green" },
  token_fetched: { label: "token", style: "cyan" },
  token_failed: { label: "token", style: "red" },
  requests_cancelled: { label: "cancelled", style: "yellow" },
  fault: { label: "fault", style: "red" },
};

function tell(exchange: Exchange): Line | undefined {
  const { method, target, status, attempts, fallback, cache } = exchange;
  const request = `${method} ${target}`;
  const hops = attempts.map(({ host, status, cause }) => `${status ?? cause} from ${host}`).join(", then ");
  if (hasFailed(exchange))
    return {
      label: "failed",
      style: "red",
      text: `${request}: the client got ${status} (${exchange.cause})`,
    };
  if (fallback !== undefined) {
    const source = { cache: "a stale copy", upstream: "another upstream", respond: "a fixed reply" }[
      fallback.source
    ];
    return {
      label: "fallback",
      style: "magenta",
      text: `${request}: ${fallback.reason}, so the client got ${source}`,
    };
  }
  if (attempts.some(({ kind }) => kind === "hedge")) {
    return {
      label: "hedged",
      style: "magenta",
      text: `${request}: ${attempts[0]?.host} was slow, and ${exchange.answeredBy?.host} answered`,
    };
  }
  if (attempts.length > 1) return { label: "retried", style: "yellow", text: `${request}: ${hops}` };
  return cache === "hit"
    ? { label: "cached", style: "dim", text: `${request}: answered from the cache` }
    : undefined;
}

/** `names` gives the hosts' names by their addresses. */
export function narrateTo(
  screen: Screen,
  records: Records,
  clock: Clock,
  names: ReadonlyMap<string, string>,
): Timer {
  const report = (line: Line): void =>
    screen.report({
      ...line,
      text: line.text.replace(/[\w.-]+:\d+/g, (address) => names.get(address) ?? address),
    });
  const toldAt = new Map<string, number>();
  let refused = 0;

  records.events.subscribe((event) => {
    const look = EVENTS[event.type];
    if (look !== undefined) report({ ...look, text: narrate(event) });
  });
  records.exchanges.subscribe((exchange) => {
    if (exchange.cause === "rate_limited") refused++;
    const line = tell(exchange);
    if (line === undefined || clock.now() - (toldAt.get(line.label) ?? -Infinity) < QUIET_MS) return;
    toldAt.set(line.label, clock.now());
    report(line);
  });
  return every(clock, TALLY_MS, () => {
    if (refused > 0)
      report({ label: "limited", style: "magenta", text: `${refused} got 429, with Retry-After` });
    refused = 0;
  });
}
