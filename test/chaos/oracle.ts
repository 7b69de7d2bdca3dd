/** Holds each ejection against what its host really received and did. It takes none of weir's evidence on trust. */

/** One request, as its host saw it. */
export interface Deed {
  id: string;
  /** It reached the host's socket between these two moments. */
  earliest: number;
  readAt: number;
  /** The host failed it on purpose. */
  spoilt: boolean;
  /** What any well host takes over such a request, and the most that this one can have added. */
  usualMs: number;
  lateMs: number;
  hadDeadline: boolean;
}

export interface Journal {
  address: string;
  deeds: Deed[];
  /** When it failed requests without seeing them. */
  outages: { from: number; until: number }[];
}

export interface HostEvent {
  type: string;
  upstream: string;
  host: string;
  at: number;
  reason?: string;
  duration_ms?: number;
  /** Only for the words of a verdict. */
  evidence?: { causes?: string[] };
}

/** The failures that eject a host. */
export const RUN = 5;
/** A host that adds less than this is neither slow nor the reason for a missed deadline. */
const NOTICEABLE_MS = 20;
/** A host is slow only if it was late with so many of its latest requests. */
const SLOW = { late: 30, latest: 1000 };

interface Standing {
  journal: Journal;
  limitMs: number;
  /** Nothing that it did before this can count against it. */
  cleanAt: number;
  returnedAt: number;
  ejections: number;
  out?: { dueAt: number; slow: boolean } | undefined;
}

export class Oracle {
  /** What the run is doing, for the words of a verdict. */
  scene = "";
  readonly #hosts = new Map<string, Standing>();
  readonly #ejections: { event: HostEvent; since: number; slow: boolean; scene: string }[] = [];

  /** `limitMs` is the shortest time limit on a request to this host. */
  watch(journal: Journal, limitMs: number) {
    this.#hosts.set(journal.address, { journal, limitMs, cleanAt: 0, returnedAt: 0, ejections: 0 });
  }

  standing(address: string): Readonly<Standing> {
    return this.#standing(address);
  }

  hear(event: HostEvent) {
    const { type, at, reason } = event;
    const host = this.#standing(event.host);
    if (type === "host_ejected") {
      const slow = reason === "slow" || host.out?.slow === true;
      const since = reason === "slow" ? host.returnedAt : host.cleanAt;
      this.#ejections.push({ event, since, slow, scene: this.scene });
      host.out = { dueAt: at + (event.duration_ms ?? 0), slow };
      host.ejections++;
    } else if (type === "host_probing") {
      host.cleanAt = at;
    } else if (type === "host_restored") {
      host.out = undefined;
      host.cleanAt = at;
      host.returnedAt = at;
    }
  }

  /** With nothing else under way, the host has answered well. That ends any run of failures. */
  clear(address: string, at: number) {
    this.#standing(address).cleanAt = at;
  }

  /** Call it at rest: a stalled host learns what it was sent only after its ejection. */
  verdicts() {
    const wrong: string[] = [];
    let forStalls = 0;
    for (const { event, since, slow, scene } of this.#ejections) {
      const { journal, limitMs } = this.#standing(event.host);
      if (journal.outages.some(({ from, until }) => from <= event.at && until >= since)) continue;
      const deeds = journal.deeds.filter(({ earliest, readAt }) => readAt >= since && earliest <= event.at);
      const faults =
        event.reason === "slow"
          ? deeds.slice(-SLOW.latest).filter(isLate)
          : deeds.filter((deed) => isFailure(deed, limitMs) || (slow && isLate(deed)));
      const needed = { probe_failed: 1, slow: SLOW.late }[event.reason ?? ""] ?? RUN;
      if (faults.length < needed) {
        wrong.push(
          `${scene}: ${event.upstream} host ${event.host} was ejected for ${event.reason} (${event.evidence?.causes}), ` +
            `though it was at fault in ${faults.length} of ${deeds.length} requests`,
        );
      } else if (faults.filter(({ spoilt }) => spoilt).length < needed) forStalls++;
    }
    return { ejections: this.#ejections.length, forStalls, wrong };
  }

  #standing(address: string) {
    const standing = this.#hosts.get(address);
    if (standing === undefined) throw new Error(`the oracle knows no host ${address}`);
    return standing;
  }
}

const isLate = ({ lateMs }: Deed) => lateMs >= NOTICEABLE_MS;

/** A host that used up half of a time limit has its part in the timeout. */
function isFailure(deed: Deed, limitMs: number) {
  return deed.spoilt || deed.usualMs + deed.lateMs >= limitMs / 2 || (deed.hadDeadline && isLate(deed));
}
