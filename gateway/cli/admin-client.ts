/** How commands talk to the admin port of a running gateway. */
import type { IncomingMessage } from "node:http";
import { json, text } from "node:stream/consumers";
import { type Command, Option } from "commander";

const SILENCE_MS = 30_000;

export interface AdminOptions {
  admin: string;
  json?: boolean;
}

/** The gateway could not be reached, or refused. The message is ready for the user. */
export class AdminError extends Error {
  override readonly name = "AdminError";
}

export class AdminClient {
  readonly #base: URL;
  readonly #token: string | undefined;

  /** Takes `host:port`, a URL, or the console link with its token. */
  constructor(address: string) {
    const url = URL.parse(
      address.includes("://") ? address : `http://${address.replace(/^:?(?=\d+$)/, "127.0.0.1:")}`,
    );
    if (url === null || !/^https?:$/.test(url.protocol)) {
      throw new AdminError("--admin takes host:port or a URL, such as http://127.0.0.1:9901");
    }
    this.#base = new URL(url.pathname.replace(/\/*$/, "/"), url.origin);
    this.#token = new URLSearchParams(url.hash.slice(1)).get("token") ?? process.env.WEIR_ADMIN_TOKEN?.trim();
    if (this.#token && !/^[ -~]+$/.test(this.#token)) {
      throw new AdminError("the admin token can hold only printable ASCII");
    }
  }

  /** A place in the console. */
  link(fragment: string): string {
    return new URL(fragment, this.#base).href;
  }

  /** `key` is one that the answer must have, since a port given by mistake may well speak JSON too. */
  async json<Body>(path: string, key: keyof Body, method = "GET"): Promise<Body> {
    const body = (await json(await this.open(path, method)).catch(() => undefined)) as Body | undefined;
    if (body?.[key] !== undefined) return body;
    throw new AdminError(`${this.#base.origin} gave an unexpected answer; is it weir's admin port?`);
  }

  /** Resolves at the headers of a successful reply. */
  async open(path: string, method = "GET"): Promise<IncomingMessage> {
    const { origin, protocol } = this.#base;
    const { request } = await (protocol === "https:" ? import("node:https") : import("node:http"));
    const headers = this.#token ? { authorization: `Bearer ${this.#token}` } : {};
    const reply = await new Promise<IncomingMessage>((resolve, reject) => {
      const outgoing = request(new URL(`.${path}`, this.#base), { method, headers, agent: false }, resolve);
      outgoing.setTimeout(SILENCE_MS, () => outgoing.destroy(new Error("no answer")));
      outgoing.on("error", (error) => reject(unreachable(origin, error)));
      outgoing.end();
    });
    const { statusCode = 0 } = reply;
    if (statusCode < 300) return reply;
    throw new AdminError(`${origin} answered ${statusCode}${await explain(reply)}`);
  }
}

function unreachable(origin: string, { code, message }: NodeJS.ErrnoException): AdminError {
  if (/CERT|SIGNATURE/.test(code ?? ""))
    return new AdminError(
      `the certificate of ${origin} is not trusted (${code}); NODE_EXTRA_CA_CERTS adds an authority`,
    );
  return new AdminError(`no gateway at ${origin} (${code ?? message}); name its admin port with --admin`);
}

async function explain(refusal: IncomingMessage): Promise<string> {
  const body = await text(refusal).catch(() => "");
  try {
    const { detail } = JSON.parse(body) as { detail?: unknown };
    if (typeof detail === "string") return `: ${detail.replace(/\p{Cc}/gu, " ")}`;
  } catch {
    // Whatever answered is no admin port, which the line below says.
  }
  return "; is it weir's admin port?";
}

/** Adds a command with `--admin` and `--json`. An `AdminError` from `run` is printed, and exits 1. */
export function adminCommand<Options extends AdminOptions>(
  program: Command,
  name: string,
  run: (client: AdminClient, options: Options) => Promise<void>,
): Command {
  return program
    .command(name)
    .addOption(
      new Option("--admin <url>", "the gateway's admin port; a token comes from WEIR_ADMIN_TOKEN")
        .env("WEIR_ADMIN_URL")
        .default("http://127.0.0.1:9901"),
    )
    .option("--json", "print JSON")
    .action(async (options: Options) => {
      try {
        await run(new AdminClient(options.admin), options);
      } catch (error) {
        if (!(error instanceof AdminError)) throw error;
        console.error(`error: ${error.message}`);
        process.exitCode = 1;
      }
    });
}
