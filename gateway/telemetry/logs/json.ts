/** Log lines as JSON, written by pino. The sink escapes the controls that JSON allows. */
import { type DestinationStream, type Logger, pino } from "pino";
import { inertJson } from "../../core/escape.ts";
import type { GatewayEvent } from "../../core/events.ts";
import type { Exchange } from "../../core/exchange.ts";
import { narrate, severityOf } from "../narrate.ts";
import { summarize } from "../summary.ts";

type Name = string | undefined;

export class JsonLog {
  readonly #root: Logger;
  /** By route, then upstream. A child has its fields as ready text. */
  readonly #children = new Map<Name, Map<Name, Logger>>();
  #time = Number.NaN;
  #timeField = "";

  constructor(destination: DestinationStream) {
    this.#root = pino(
      {
        base: null,
        timestamp: () => this.#timeField,
        formatters: { level: (level) => ({ level }) },
      },
      destination,
    );
  }

  request(exchange: Exchange): void {
    const fields = summarize(exchange);
    const logger = this.#childFor(fields.route, fields.upstream);
    fields.route = undefined;
    fields.upstream = undefined;
    this.#setTime(exchange.time);
    logger.info(fields, "request");
  }

  event(event: GatewayEvent): void {
    const { time, seq: _, type, ...facts } = event;
    this.#setTime(time);
    this.#root[severityOf(event)]({ event: type, ...facts }, narrate(event));
  }

  #childFor(route: Name, upstream: Name): Logger {
    let byUpstream = this.#children.get(route);
    if (byUpstream === undefined) {
      byUpstream = new Map();
      this.#children.set(route, byUpstream);
    }
    let child = byUpstream.get(upstream);
    if (child === undefined) {
      child = this.#root.child({ route, upstream });
      byUpstream.set(upstream, child);
    }
    return child;
  }

  /** A line has the time of its record, not of its writing. Under load, many share a millisecond. */
  #setTime(time: number): void {
    if (time === this.#time) return;
    this.#time = time;
    this.#timeField = `,"time":"${new Date(time).toISOString()}"`;
  }
}

/** What the access log has for this request, without the line's end. */
export function accessLogLine(exchange: Exchange): string {
  const lines: string[] = [];
  new JsonLog({ write: (line) => lines.push(line) }).request(exchange);
  return inertJson(lines.join("").trimEnd());
}
