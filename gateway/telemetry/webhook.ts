import type { Agent } from "undici";
import type { NotifyConfig } from "../config/schema/telemetry.ts";
import type { Clock, Timer } from "../core/clock.ts";
import type { Events, GatewayEvent } from "../core/events.ts";
import { type Findings, type OpenFinding, openPart } from "../core/finding.ts";
import { loginOf, reasonOf } from "./destination.ts";
import { narrate } from "./narrate.ts";

const NOTEWORTHY = new Set<GatewayEvent["type"]>([
  "host_ejected",
  "host_restored",
  "host_slow",
  "endpoint_ejected",
  "endpoint_restored",
  "ejection_blocked",
  "host_unhealthy",
  "host_healthy",
  "upstream_withdrawn",
  "upstream_restored",
  "finding_opened",
  "finding_closed",
]);
export const MAX_QUEUED_NOTICES = 1000;
const RETRY_WAITS_MS = [1000, 5000];
const TIMEOUT_MS = 5000;
const FLUSH_MS = 2000;

/** Posts findings, ejections and recoveries one at a time, so that they arrive in the order they happened. */
export class Webhook {
  dropped = 0;
  readonly #clock: Clock;
  readonly #events: Events;
  readonly #findings: Findings;
  readonly #queue: string[] = [];
  /** Made for the first notice, so that a gateway with no webhook never loads its client. */
  #agent: Agent | undefined;
  #config: NotifyConfig | undefined;
  #sending: Promise<void> | undefined;
  #skipWait: (() => void) | undefined;
  #closing = false;

  constructor(clock: Clock, events: Events, findings: Findings) {
    this.#findings = findings;
    this.#events = events;
    this.#clock = clock;
  }

  configure(config: NotifyConfig | undefined): void {
    this.#config = config;
  }

  notify(event: GatewayEvent): void {
    if (this.#config === undefined || !NOTEWORTHY.has(event.type)) return;
    // The oldest goes, since the latest says how things stand.
    if (this.#queue.length >= MAX_QUEUED_NOTICES && this.#queue.shift()) this.dropped++;
    const finding = this.#findingBehind(event);
    const suspect = finding ? `; ${narrate({ type: "finding_opened", finding })}` : "";
    // `text` is what Slack and Mattermost show.
    const text = `weir: ${narrate(event)}${suspect}`;
    this.#queue.push(JSON.stringify({ finding, ...event, time: new Date(event.time).toISOString(), text }));
    this.#sending ??= this.#sendAll();
  }

  async close(): Promise<void> {
    this.#closing = true;
    this.#skipWait?.();
    const giveUp = setTimeout(() => void this.#agent?.destroy(), FLUSH_MS);
    await this.#sending;
    clearTimeout(giveUp);
    await this.#agent?.destroy();
  }

  /** A host may go out through no fault of its own, as after a reload that cut its timeout. */
  #findingBehind(event: GatewayEvent): OpenFinding | undefined {
    if (event.type !== "host_ejected" && event.type !== "ejection_blocked") return undefined;
    const finding = this.#findings.current.find(
      ({ kind, upstream, symptom }) => upstream === event.upstream && kind !== "host" && symptom === "failed",
    );
    return finding && openPart(finding);
  }

  async #sendAll(): Promise<void> {
    for (let body = this.#queue.shift(); body !== undefined; body = this.#queue.shift()) {
      let failure = await this.#post(body);
      for (const waitMs of RETRY_WAITS_MS) {
        if (this.#closing || !failure?.passing) break;
        await this.#wait(waitMs);
        failure = await this.#post(body);
      }
      if (failure === undefined) continue;
      this.dropped++;
      // Those who rely on the webhook read no metrics.
      this.#events.emit({ type: "export_failed", signal: "webhook", error: failure.error });
    }
    this.#sending = undefined;
  }

  /** Returns why it failed, if it did, and whether another try may fare better. */
  async #post(body: string): Promise<{ error: string; passing: boolean } | undefined> {
    if (this.#config === undefined) return { error: "a reload removed it", passing: false };
    const limit = new AbortController();
    const timer = this.#clock.after(TIMEOUT_MS, () => limit.abort());
    try {
      const url = new URL(this.#config.webhook);
      const headers = { "content-type": "application/json", ...loginOf(url), ...this.#config.headers };
      const undici = await import("undici");
      this.#agent ??= new undici.Agent();
      const reply = await undici.request(url, {
        method: "POST",
        headers,
        body,
        dispatcher: this.#agent,
        signal: limit.signal,
      });
      await reply.body.dump();
      const status = reply.statusCode;
      return status < 300
        ? undefined
        : { error: `status ${status}`, passing: status >= 500 || status === 429 };
    } catch (error) {
      return { error: limit.signal.aborted ? "timed out" : reasonOf(error), passing: true };
    } finally {
      timer.cancel();
    }
  }

  #wait(ms: number): Promise<void> {
    return new Promise((resolve) => {
      const timer: Timer = this.#clock.after(ms, resolve);
      this.#skipWait = () => {
        timer.cancel();
        resolve();
      };
    });
  }
}
