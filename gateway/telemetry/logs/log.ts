import type { Writable } from "node:stream";
import { isatty } from "node:tty";
import type { Config } from "../../config/schema/index.ts";
import type { GatewayEvent } from "../../core/events.ts";
import type { Exchange } from "../../core/exchange.ts";
import type { Paint } from "../../core/text.ts";
import { painter } from "../../core/text.ts";
import { narrate, severityOf } from "../narrate.ts";
import { summarize } from "../summary.ts";
import { isAlwaysLogged } from "./filter.ts";
import { JsonLog } from "./json.ts";
import { LineSink, standardStream } from "./sink.ts";
import { eventLine, requestLine } from "./terminal.ts";

const RANK = { info: 0, warn: 1, error: 2, off: 3 } as const;

/** One line per request and per event: JSON, or plain words on a terminal. */
export class Log {
  readonly sink: LineSink;
  readonly #paint: Paint | undefined;
  readonly #random: () => number;
  #json: JsonLog;
  #settings: Pick<Config, "access_log" | "log_level">;

  /** Writes to standard output unless `stream` is given. */
  constructor(config: Config, stream?: Writable, random = Math.random) {
    this.#random = random;
    this.#settings = config;
    this.sink = new LineSink(stream ?? standardStream(1));
    this.#json = new JsonLog(this.sink);
    if (stream === undefined && isatty(1)) this.#paint = painter(process.stdout.hasColors());
  }

  configure(config: Config): void {
    this.#settings = config;
    // The old one holds a child logger for each of the old routes.
    this.#json = new JsonLog(this.sink);
  }

  request(exchange: Exchange): void {
    const { access_log } = this.#settings;
    const isSampled = typeof access_log === "object" && this.#random() * 100 < access_log.sample_percent;
    if (!isSampled && !isAlwaysLogged(exchange, access_log)) return;
    if (this.#paint) this.sink.write(`${requestLine(exchange.time, summarize(exchange), this.#paint)}\n`);
    else this.#json.request(exchange);
  }

  event(event: GatewayEvent): void {
    const severity = severityOf(event);
    // A token that weir made up is shown nowhere else.
    const showsToken = event.type === "listening" && event.admin?.includes("#token=");
    if (RANK[severity] < RANK[this.#settings.log_level] && !showsToken) return;
    if (this.#paint) this.sink.write(`${eventLine(event.time, severity, narrate(event), this.#paint)}\n`);
    else this.#json.event(event);
  }
}
