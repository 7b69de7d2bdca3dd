/** Tells the log, the console and the webhook when a finding comes and goes. */
import type { Events } from "../core/events.ts";
import { type Finding, type OpenFinding, openPart } from "../core/finding.ts";
import { identityOf } from "./suspicion.ts";

/** A finding must stay away this long to be over, so one that comes and goes is told once. */
const QUIET_MS = 30_000;

export class Notices {
  readonly #events: Events;
  readonly #told = new Map<string, { readonly finding: OpenFinding; readonly seenAt: number }>();

  constructor(events: Events) {
    this.#events = events;
  }

  update(findings: readonly Finding[], now: number): void {
    for (const finding of findings.map(openPart)) {
      const identity = identityOf(finding);
      const isNew = !this.#told.has(identity);
      // Its ejection or its health check has said so already.
      if (isNew && finding.symptom === "out" && finding.kind !== "change") continue;
      this.#told.set(identity, { finding, seenAt: now });
      if (isNew) this.#events.emit({ type: "finding_opened", finding });
    }
    for (const [identity, { finding, seenAt }] of this.#told) {
      if (now - seenAt < QUIET_MS) continue;
      this.#told.delete(identity);
      this.#events.emit({ type: "finding_closed", finding });
    }
  }
}
