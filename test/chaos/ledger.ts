/** Holds what clients saw against what the gateway logged and what the hosts did. */

/** `cut`: the gateway ended the connection in the middle of a reply. `left`: the client did. */
export interface Outcome {
  end: "whole" | "cut" | "left";
  status: number | undefined;
}

export interface LogLine {
  request_id: string;
  status: number;
  cause?: string;
}

const MAX_VIOLATIONS = 50;

export class Ledger {
  sent = 0;
  logged = 0;
  readonly ends = { whole: 0, cut: 0, left: 0 };
  readonly loggedByStatus = new Map<number, number>();
  readonly posts = new Set<string>();
  readonly violations: string[] = [];
  /** Requests that still lack the client's account or the log's. */
  readonly unsettled = new Map<string, { outcome?: Outcome; line?: LogLine }>();

  violation(what: string) {
    if (this.violations.length < MAX_VIOLATIONS) this.violations.push(what);
  }

  open() {
    const id = `r${++this.sent}`;
    this.unsettled.set(id, {});
    return id;
  }

  posted(id: string) {
    if (this.posts.has(id)) this.violation(`${id}: a POST was repeated`);
    this.posts.add(id);
  }

  ended(id: string, outcome: Outcome) {
    this.ends[outcome.end]++;
    this.#settle(id, { outcome });
  }

  log(line: LogLine) {
    this.logged++;
    this.loggedByStatus.set(line.status, (this.loggedByStatus.get(line.status) ?? 0) + 1);
    const entry = this.unsettled.get(line.request_id);
    if (entry === undefined || entry.line !== undefined)
      this.violation(`${line.request_id}: logged twice, or never sent`);
    else this.#settle(line.request_id, { line });
  }

  #settle(id: string, news: { outcome?: Outcome; line?: LogLine }) {
    const { outcome, line } = Object.assign(this.unsettled.get(id) ?? {}, news);
    if (outcome === undefined || line === undefined) return;
    this.unsettled.delete(id);
    const misreported = outcome.status !== undefined && outcome.status !== line.status;
    if (misreported || (outcome.end === "cut" && line.cause === undefined)) {
      this.violation(
        `${id}: the client saw ${JSON.stringify(outcome)}, the log says ${line.status} ${line.cause}`,
      );
    }
  }
}
