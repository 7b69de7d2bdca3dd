import type { Writable } from "node:stream";
import { isatty } from "node:tty";
import type { Config } from "../../config/schema/index.ts";
import type { Exchange } from "../../proxy/exchange.ts";
import type { GatewayEvent } from "../events.ts";
import { narrate, severityOf } from "../narrate.ts";
import { summarize } from "../summary.ts";
import { LineSink, standardStream } from "./sink.ts";
import { eventLine, type Paint, painter, requestLine } from "./terminal.ts";

const RANK = { info: 0, warn: 1, error: 2, off: 3 } as const;

/** One line per request and per event: JSON, or plain words on a terminal. */
export class Log {
  readonly sink: LineSink;
  readonly #paint: Paint | undefined;
  #settings: Pick<Config, "access_log" | "log_level">;

  /** Writes to standard output unless `stream` is given. */
  constructor(config: Config, stream?: Writable) {
    this.#settings = config;
    this.sink = new LineSink(stream ?? standardStream(1));
    if (stream === undefined && isatty(1)) this.#paint = painter(process.stdout.hasColors());
  }

  configure(config: Config): void {
    this.#settings = config;
  }

  request(exchange: Exchange): void {
    if (!this.#settings.access_log) return;
    const summary = summarize(exchange);
    if (this.#paint) this.sink.write(`${requestLine(exchange.time, summary, this.#paint)}\n`);
    else this.sink.write(jsonLine("info", exchange.time, summary, "request"));
  }

  event(event: GatewayEvent): void {
    const severity = severityOf(event);
    // A token that weir made up is shown nowhere else.
    const showsToken = event.type === "listening" && event.admin?.includes("#token=");
    if (RANK[severity] < RANK[this.#settings.log_level] && !showsToken) return;
    const { time, seq: _, type, ...facts } = event;
    if (this.#paint) this.sink.write(`${eventLine(time, severity, narrate(event), this.#paint)}\n`);
    else this.sink.write(jsonLine(severity, time, { event: type, ...facts }, narrate(event)));
  }
}

/** pino's shape, which log tools know. One `stringify` of all the fields costs half of what pino's loop does. */
function jsonLine(level: keyof typeof RANK, time: number, fields: object, message: string): string {
  const middle = JSON.stringify(fields).slice(1, -1);
  return `{"level":"${level}","time":"${isoTime(time)}",${middle},"msg":${JSON.stringify(message)}}\n`;
}

let latest = { time: Number.NaN, text: "" };

/** Under load, many requests share a millisecond. */
function isoTime(time: number): string {
  if (time !== latest.time) latest = { time, text: new Date(time).toISOString() };
  return latest.text;
}
