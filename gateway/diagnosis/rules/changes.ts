/** A reload is the cause of trouble that began just after it, where it applies, and of a kind that it can cause. */
import type { GatewayEvent, KeyChange } from "../../core/events.ts";
import { SLICE_MS } from "../cell.ts";
import { pool } from "../statistics.ts";
import type { Suspicion } from "../suspicion.ts";
import { timeOfDay } from "../words.ts";

type Reload = Extract<GatewayEvent, { type: "config_reloaded" }>;

const RELOADS_KEPT = 20;
/** How long after a reload its trouble may first show. Timeouts take their time, and an onset may be placed early. */
const LAG_MS = { most: 35_000, atOnce: 2 * SLICE_MS, least: -2 * SLICE_MS };
const MAX_QUOTED = 60;

/** `yes`: the key explains just this symptom. `maybe`: it could break anything, so only its timing speaks. */
type Fit = "yes" | "maybe" | "no";

const isTimeout = ({ reason }: Suspicion): boolean => /timeout/.test(String(reason));
const isWide = ({ kind, trouble }: Suspicion): boolean =>
  kind === "upstream" || kind === "gateway" || trouble?.group.scope === "upstream";
const only = (fits: boolean): Fit => (fits ? "yes" : "no");

/** By a word of the key, after the name of its route or upstream. The first that matches decides. */
const EFFECTS: readonly (readonly [RegExp, (it: Suspicion, change: KeyChange) => Fit])[] = [
  [
    /^(access_log|log_level|tracing|notify|drain|objective|mirror|endpoints|caller|response_headers|cors)\b/,
    () => "no",
  ],
  [/^(rate_limit|limit_store)/, (it) => only(it.symptom === "refused")],
  [/^auth\b/, (it) => only(it.symptom === "client_error" || it.reason === "auth_unavailable")],
  [/timeout/, (it) => only(isTimeout(it))],
  [/^max_request_body\b/, (it) => only(it.symptom === "client_error")],
  [/^fault\b/, (it) => (it.reason === "fault_injected" ? "yes" : "no")],
  [/^hosts\b/, (it, change) => (it.kind === "host" ? only(adds(change, it.suspect)) : wideOnly(it))],
  // These move traffic, so they also answer for a lone host or endpoint that is new to it.
  [/^(split|upstream|rewrite|match)/, (it) => (isWide(it) || it.reason === 404 ? "yes" : "no")],
];

/** A key applies to all of a route's requests, so it is no account of one host's or caller's trouble. */
function wideOnly(suspicion: Suspicion): Fit {
  return isWide(suspicion) ? "maybe" : "no";
}

export class Changes {
  #reloads: Reload[] = [];

  observe(event: GatewayEvent): void {
    if (event.type === "config_reloaded" && event.changes.length > 0)
      this.#reloads = [event, ...this.#reloads].slice(0, RELOADS_KEPT);
  }

  blame(suspicion: Suspicion): Suspicion | undefined {
    for (const wanted of ["yes", "maybe"]) {
      for (const { time, changes } of this.#reloads) {
        const lag = suspicion.since - time;
        const most = wanted === "yes" || isTimeout(suspicion) ? LAG_MS.most : LAG_MS.atOnce;
        if (lag > most + (suspicion.doubtMs ?? 0) || lag < LAG_MS.least) continue;
        const [change, ...more] = changes.filter(
          (it) => reaches(it, suspicion) && fitOf(it, suspicion) === wanted,
        );
        if (change === undefined) continue;
        const others = more.length === 0 ? "" : `, and ${more.length} more that could be the cause`;
        const remarksWith = (values: string): string =>
          `${suspicion.remarks} The reload at ${timeOfDay(time)} changed ${change.key}${values}${others}.`.trimStart();
        return {
          ...suspicion,
          kind: "change",
          suspect: change.key,
          since: Math.max(suspicion.since, time),
          remarks: remarksWith(""),
          trustedRemarks: remarksWith(` from ${quote(change.before)} to ${quote(change.after)}`),
        };
      }
    }
    return undefined;
  }
}

/** Whether most of the affected requests went where the key applies. */
function reaches({ key, routes }: KeyChange, { trouble, upstream, reason }: Suspicion): boolean {
  // A request that has lost its route is counted under none.
  if (reason === "no_route") return /^routes\b/.test(key);
  if (key.startsWith("upstreams.")) return `${key}.`.startsWith(`upstreams.${upstream}.`);
  if (routes.length === 0) return true;
  if (trouble === undefined) return false;
  const reached = trouble.rows.filter(({ cell }) => routes.includes(cell.place.route));
  return pool(reached).affected >= 0.8 * trouble.excess.affected;
}

function fitOf(change: KeyChange, suspicion: Suspicion): Fit {
  const { key, routes } = change;
  // Names may hold dots, and words such as "timeout".
  const owners = [...routes.map((route) => `routes.${route}.`), `upstreams.${suspicion.upstream}.`];
  const setting = key.slice(owners.find((owner) => key.startsWith(owner))?.length ?? 0);
  const effect = EFFECTS.find(([words]) => words.test(setting));
  return (effect?.[1] ?? wideOnly)(suspicion, change);
}

function adds({ before, after }: KeyChange, host: string): boolean {
  const names = (value: unknown): boolean => JSON.stringify(value ?? null).includes(`${host}"`);
  return names(after) && !names(before);
}

function quote(value: unknown): string {
  const text = value === undefined ? "nothing" : typeof value === "string" ? value : JSON.stringify(value);
  return text.length > MAX_QUOTED ? `${text.slice(0, MAX_QUOTED)}…` : text;
}
