/** One program of the stack, asked over HTTP. Every way for that to go wrong is a `Failure`. */
import { Agent, type Dispatcher, request } from "undici";
import type { ZodType } from "zod";
import { Failure } from "./verdict.ts";

const ANSWER_MS = 15_000;
const MAX_ANSWER_BYTES = 64 * 1024 * 1024;
const MAX_QUOTED = 200;

const dispatcher = new Agent({ maxResponseSize: MAX_ANSWER_BYTES, pipelining: 0 });

export interface Place {
  /** As a sentence names it. */
  readonly name: string;
  /** The flag that moves it. */
  readonly flag: string;
  /** Its service in Compose. */
  readonly container: string;
  /** Ends in a slash, and has no login. */
  readonly url: URL;
  readonly authorization?: string | undefined;
  /** What to do about a 401 or a 403. */
  readonly loginFix?: string;
}

export interface Answer {
  readonly status: number;
  readonly text: string;
}

export interface Question {
  readonly method?: Dispatcher.HttpMethod;
  readonly json?: unknown;
}

/** A scrape. It gives the series of a metric, summed by the value of one label, or else under "". */
export type Metrics = (name: string, label?: string) => Map<string, number>;

export class Service {
  readonly place: Place;
  /** For sentences. */
  readonly address: string;

  constructor(place: Place) {
    this.place = place;
    this.address = place.url.href.slice(0, -1);
  }

  /** Any status is an answer. A redirect is not followed, so a login goes nowhere else. */
  async ask(path: string, { method = "GET", json }: Question = {}): Promise<Answer> {
    const { url, authorization } = this.place;
    try {
      const { statusCode, body } = await request(new URL(`.${path}`, url), {
        dispatcher,
        method,
        headers: { authorization, "content-type": json === undefined ? undefined : "application/json" },
        body: json === undefined ? null : JSON.stringify(json),
        signal: AbortSignal.timeout(ANSWER_MS),
      });
      return { status: statusCode, text: await body.text() };
    } catch (error) {
      throw this.unreachable(error as NodeJS.ErrnoException);
    }
  }

  async text(path: string, question?: Question): Promise<string> {
    const answer = await this.ask(path, question);
    if (answer.status >= 300) throw this.refused(path, answer);
    return answer.text;
  }

  async json<Body>(path: string, shape: ZodType<Body>, question?: Question): Promise<Body> {
    const { data, error } = shape.safeParse(parseJson(await this.text(path, question)));
    if (error) throw this.#stranger(`gave an unexpected answer to ${path}`);
    return data;
  }

  async metrics(): Promise<Metrics> {
    const lines = (await this.text("/metrics")).split("\n");
    return (name, label) => {
      const sums = new Map<string, number>();
      for (const line of lines.filter((one) => one.startsWith(`${name}{`) || one.startsWith(`${name} `))) {
        const key = new RegExp(`[{,]${label}="(.*?)"`).exec(line)?.[1] ?? "";
        sums.set(key, (sums.get(key) ?? 0) + Number(line.slice(line.lastIndexOf(" "))));
      }
      return sums;
    };
  }

  /** The advice for a program that runs, but not well. */
  get readLog(): string {
    return `Read its log: docker compose logs ${this.place.container}`;
  }

  refused(path: string, answer: Answer): Failure {
    const { name, flag, loginFix = `Give a login: --${flag} http://USER:PASSWORD@HOST:PORT` } = this.place;
    const { status } = answer;
    const text = `${name} at ${this.address} answered ${quote(answer)}`;
    if (status === 401 || status === 403) return new Failure(text, loginFix);
    if (status >= 500 || status === 400) return new Failure(text, this.readLog);
    return this.#stranger(`answered ${status} to ${path}`);
  }

  unreachable({ name: kind, code, message }: NodeJS.ErrnoException): Failure {
    const { name, flag, container } = this.place;
    const reason = kind === "TimeoutError" ? `silent for ${ANSWER_MS / 1000} s` : (code ?? message);
    const fix = /CERT|SIGNATURE/.test(reason)
      ? "Name its certificate's authority in NODE_EXTRA_CA_CERTS."
      : `Start it: docker compose up -d ${container}. If it runs elsewhere, pass --${flag} URL.`;
    return new Failure(`${name} does not answer at ${this.address} (${reason})`, fix);
  }

  #stranger(deed: string): Failure {
    const { name, flag } = this.place;
    return new Failure(
      `${this.address} ${deed}, so it may not be ${name}`,
      `See what holds that port, or pass --${flag} URL.`,
    );
  }
}

export function parseJson(text: string): unknown {
  try {
    return JSON.parse(text);
  } catch {
    return undefined;
  }
}

/** The status, and the reason if the body gives a short one. */
export function quote({ status, text }: Answer): string {
  const body = parseJson(text) as Record<string, unknown> | null | undefined;
  const reason = body?.detail ?? body?.message ?? body?.error ?? (text.startsWith("<") ? "" : text);
  return `${status} ${String(reason).trim().slice(0, MAX_QUOTED)}`.trim();
}
