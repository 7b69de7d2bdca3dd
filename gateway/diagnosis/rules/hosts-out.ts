/** A host that is out gets no requests, so no numbers show it. It is a suspect for as long as it stays out. */
import type { GatewayEvent } from "../../core/events.ts";
import type { Cell } from "../cell.ts";
import { entryOf } from "../cells.ts";
import type { Examples } from "../examples.ts";
import { type Suspicion, UNCOUNTED } from "../suspicion.ts";

/** Clients no longer notice it, so it ranks below nearly all that they do. */
const HARM = 0.01;
/** The failures that eject a host may be spread over this long. */
const LEAD_MS = 60_000;

interface Absence {
  readonly since: number;
  ejected: boolean;
  unhealthy: boolean;
}

export interface Surroundings {
  readonly cells: readonly Cell[];
  readonly examples: Examples;
  /** Wall time, less monotonic time. */
  readonly epoch: number;
  hostsOf(upstream: string): readonly string[];
  drainedOf(upstream: string): readonly string[];
}

export class HostsOut {
  /** By upstream and host. */
  readonly #out = new Map<string, Map<string, Absence>>();

  observe(event: GatewayEvent): void {
    const { type, time } = event;
    const isEjection = type === "host_ejected" || type === "host_restored";
    if (!isEjection && type !== "host_unhealthy" && type !== "host_healthy") return;
    const hosts = entryOf(this.#out, event.upstream, () => new Map<string, Absence>());
    const absence = entryOf(hosts, event.host, () => ({ since: time, ejected: false, unhealthy: false }));
    if (isEjection) absence.ejected = type === "host_ejected";
    else absence.unhealthy = type === "host_unhealthy";
    if (!absence.ejected && !absence.unhealthy) hosts.delete(event.host);
  }

  has(upstream: string, host: string): boolean {
    return this.#out.get(upstream)?.has(host) === true;
  }

  /** `found` are the suspicions from the numbers, which may account for an ejection. */
  suspicions(found: readonly Suspicion[], around: Surroundings): Suspicion[] {
    const suspicions: Suspicion[] = [];
    for (const [upstream, absences] of this.#out) {
      const hosts = new Set(around.hostsOf(upstream));
      // A drained host is no suspect, but is one again if it is put back as it was.
      const listed = new Set([...hosts, ...around.drainedOf(upstream)]);
      for (const host of absences.keys()) if (!listed.has(host)) absences.delete(host);
      if (absences.size === 0) this.#out.delete(upstream);
      const out = new Map([...absences].filter(([host]) => hosts.has(host)));
      if (out.size === 0) continue;
      const cells = around.cells.filter(({ place }) => place.upstream === upstream);
      const each = [...out]
        .map(([host, absence]) => suspectHost(upstream, host, absence, hosts.size - out.size, cells, around))
        .filter((it) => !found.some((other) => accountsFor(other, it)));
      const [first] = each;
      if (first === undefined || hosts.size === 1 || out.size < hosts.size) suspicions.push(...each);
      else {
        const observation = `all ${hosts.size} hosts of ${upstream} are out`;
        suspicions.push({ ...first, kind: "upstream", suspect: upstream, observation, remarks: "" });
      }
    }
    return suspicions;
  }
}

function suspectHost(
  upstream: string,
  host: string,
  { since, ejected }: Absence,
  left: number,
  ofUpstream: readonly Cell[],
  { examples, epoch }: Surroundings,
): Suspicion {
  const cells = ofUpstream.filter(({ place }) => place.host === host);
  const failures = examples.of("failed", new Set(cells), since - epoch - LEAD_MS);
  const attempt = failures[0]?.attempts.find((it) => it.host === host && it.cause !== undefined);
  const reason = ejected
    ? attempt?.cause === "upstream_error"
      ? attempt.status
      : attempt?.cause
    : undefined;
  const [route = null, ...moreRoutes] = new Set(ofUpstream.map(({ place }) => place.route));
  const state = ejected
    ? `is ejected${reason ? `, after failing with ${reason}` : ""}`
    : "fails its health check";
  return {
    kind: "host",
    suspect: host,
    route: moreRoutes.length === 0 ? route : null,
    upstream,
    symptom: "out",
    since,
    observation: `${host} of ${upstream} ${state}`,
    remarks: `Hosts still in: ${left}.`,
    ...UNCOUNTED,
    harm: HARM,
    reason,
    examples: failures,
  };
}

/** An ejection is a symptom if a wider suspect fails in the same way on that host, or takes in the whole upstream. */
function accountsFor({ kind, trouble, symptom, reason, upstream }: Suspicion, out: Suspicion): boolean {
  if (kind === "host" || symptom !== "failed" || trouble === undefined) return false;
  if ((kind === "upstream" || trouble.group.scope === "upstream") && upstream === out.upstream) return true;
  return (
    reason === out.reason &&
    trouble.rows.some(({ cell, affected }) => affected > 0 && cell.place.host === out.suspect)
  );
}
