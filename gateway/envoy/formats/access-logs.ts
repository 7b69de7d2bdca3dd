/** The listeners' `access_logs`: lines in a format of the user's own, to files or standard streams. */
import { createWriteStream, type WriteStream } from "node:fs";
import { open } from "node:fs/promises";
import { ConfigError, type KeyPath } from "../../config/problems.ts";
import type { Config } from "../../config/schema/index.ts";
import type { Exchange } from "../../core/exchange.ts";
import type { Format } from "../../core/format.ts";
import type { CustomLogs } from "../../telemetry/logs/custom.ts";
import { LineSink, standardStream } from "../../telemetry/logs/sink.ts";
import { responseCode } from "./flags.ts";
import { compileLine } from "./log-line.ts";

/** A stream is finished by its first error, such as a full disk, so the next write opens another. */
class LogFile {
  readonly #path: string;
  #stream: WriteStream | undefined;

  constructor(path: string) {
    this.#path = path;
  }

  write(bytes: Buffer, done: (error?: Error | null) => void): void {
    if (this.#stream === undefined || this.#stream.errored)
      this.#stream = createWriteStream(this.#path, { flags: "a" }).on("error", () => {});
    this.#stream.write(bytes, done);
  }

  close(): void {
    this.#stream?.end();
  }
}

interface Outlet {
  readonly sink: LineSink;
  /** Set when the outlet is a file of its own. */
  readonly file?: LogFile;
}

interface FormattedLog {
  readonly line: Format;
  readonly minStatus: number;
  readonly to: string;
}

const STANDARD: ReadonlyMap<string, 1 | 2> = new Map([
  ["stdout", 1],
  ["/dev/stdout", 1],
  ["stderr", 2],
  ["/dev/stderr", 2],
]);

export class FormattedLogs implements CustomLogs {
  readonly #stdout: LineSink | undefined;
  #logs = new Map<string, readonly FormattedLog[]>();
  #outlets = new Map<string, Outlet>();
  #droppedBefore = 0;
  #retiring: Promise<unknown> = Promise.resolve();

  /** Given the sink that already writes to standard output, lines from both stay whole and in order. */
  constructor(stdout?: LineSink) {
    this.#stdout = stdout;
  }

  get dropped(): number {
    return this.#owned().reduce((sum, { sink }) => sum + sink.dropped, this.#droppedBefore);
  }

  /** Checks that each file can be written; the returned function then switches over, opening them afresh. */
  async prepare({ listeners }: Config): Promise<() => void> {
    const logs = new Map<string, readonly FormattedLog[]>();
    for (const [index, { name, access_logs = [] }] of listeners.entries()) {
      if (access_logs.length === 0) continue;
      for (const [entry, { to }] of access_logs.entries())
        if (!STANDARD.has(to)) await checkWritable(to, ["listeners", index, "access_logs", entry]);
      logs.set(
        name,
        access_logs.map((log) => ({ line: compileLine(log), minStatus: log.min_status ?? 0, to: log.to })),
      );
    }
    return () => {
      this.#logs = logs;
      this.reopen();
    };
  }

  write(exchange: Exchange): void {
    const logs = this.#logs.get(exchange.listener);
    if (logs === undefined) return;
    for (const { line, minStatus, to } of logs) {
      if (responseCode(exchange) >= minStatus) this.#outlet(to).sink.write(line(exchange));
    }
  }

  reopen(): void {
    const retired = this.#owned().map(async ({ sink, file }) => {
      const counted = sink.dropped;
      this.#droppedBefore += counted;
      await sink.close();
      this.#droppedBefore += sink.dropped - counted;
      file?.close();
    });
    this.#outlets = new Map();
    this.#retiring = Promise.all([this.#retiring, ...retired]).then(() => {});
  }

  async close(): Promise<void> {
    this.#logs = new Map();
    this.reopen();
    await this.#retiring;
  }

  #owned(): Outlet[] {
    return [...this.#outlets.values()].filter(({ sink }) => sink !== this.#stdout);
  }

  #outlet(to: string): Outlet {
    let outlet = this.#outlets.get(to);
    if (outlet === undefined) {
      outlet = this.#open(to);
      this.#outlets.set(to, outlet);
    }
    return outlet;
  }

  #open(to: string): Outlet {
    const fd = STANDARD.get(to);
    if (fd === 1 && this.#stdout !== undefined) return { sink: this.#stdout };
    if (fd !== undefined) return { sink: new LineSink(standardStream(fd)) };
    const file = new LogFile(to);
    return { sink: new LineSink(file), file };
  }
}

async function checkWritable(path: string, key: KeyPath): Promise<void> {
  try {
    await (await open(path, "a")).close();
  } catch (error) {
    throw new ConfigError([
      { key, message: `cannot write the access log ${path}: ${(error as NodeJS.ErrnoException).code}` },
    ]);
  }
}
