/** How commands talk to the admin port of one running gateway. */
import type { LookupAddress } from "node:dns";
import type { IncomingMessage } from "node:http";
import type { LookupFunction } from "node:net";
import { json, text } from "node:stream/consumers";

const SILENCE_MS = 30_000;

/** The gateway could not be reached, or refused. The message is ready for the user. */
export class AdminError extends Error {
  override readonly name = "AdminError";
  /** The same without the gateway's address, to follow a replica's name. */
  readonly reason: string;

  constructor(message: string, reason = message) {
    super(message);
    this.reason = reason;
  }
}

export class AdminClient {
  readonly #base: URL;
  readonly #token: string | undefined;
  readonly #pinned: LookupAddress | undefined;

  /**
   * Takes `host:port`, a URL, or the console link with its token. `pinned` picks one of the name's
   * addresses. The name stays in `Host` and in TLS, where the gateway or its proxy checks it.
   */
  constructor(address: string, pinned?: LookupAddress) {
    const url = URL.parse(
      address.includes("://") ? address : `http://${address.replace(/^:?(?=\d+$)/, "127.0.0.1:")}`,
    );
    if (url === null || !/^https?:$/.test(url.protocol)) {
      throw new AdminError("--admin takes host:port or a URL, such as http://127.0.0.1:9901");
    }
    this.#base = new URL(url.pathname.replace(/\/*$/, "/"), url.origin);
    this.#pinned = pinned;
    this.#token = new URLSearchParams(url.hash.slice(1)).get("token") ?? process.env.WEIR_ADMIN_TOKEN?.trim();
    if (this.#token && !/^[ -~]+$/.test(this.#token)) {
      throw new AdminError("the admin token can hold only printable ASCII");
    }
  }

  get hostname(): string {
    return this.#base.hostname.replace(/^\[|\]$/g, "");
  }

  /** What tells it from the other replicas. */
  get name(): string {
    const { host, pathname } = this.#direct();
    return host + pathname.slice(0, -1);
  }

  /** A place in the console. A certificate is good only for the name. */
  link(fragment: string): string {
    return new URL(fragment, this.#base.protocol === "https:" ? this.#base : this.#direct()).href;
  }

  /** `key` is one that the answer must have, since a port given by mistake may well speak JSON too. */
  async json<Body>(path: string, key: keyof Body, method = "GET", silenceMs = SILENCE_MS): Promise<Body> {
    const reply = await this.open(path, method, silenceMs);
    const body = (await json(reply).catch(() => undefined)) as Body | undefined;
    if (body?.[key] !== undefined) return body;
    throw this.#error("gave an unexpected answer; is it weir's admin port?");
  }

  /** Resolves at the headers of a successful reply. */
  async open(path: string, method = "GET", silenceMs = SILENCE_MS): Promise<IncomingMessage> {
    const { origin, protocol } = this.#base;
    const { request } = await (protocol === "https:" ? import("node:https") : import("node:http"));
    const headers = this.#token ? { authorization: `Bearer ${this.#token}` } : {};
    const lookup = this.#pinned && always(this.#pinned);
    const reply = await new Promise<IncomingMessage>((resolve, reject) => {
      const options = { method, headers, agent: false, lookup, timeout: silenceMs };
      const outgoing = request(new URL(`.${path}`, this.#base), options, resolve);
      outgoing.on("timeout", () => outgoing.destroy(new Error("no answer")));
      outgoing.on("error", (error) => reject(unreachable(origin, error)));
      outgoing.end();
    });
    const { statusCode = 0 } = reply;
    if (statusCode < 300) return reply;
    throw this.#error(`answered ${statusCode}${await explain(reply)}`);
  }

  #direct(): URL {
    const url = new URL(this.#base);
    const { address, family } = this.#pinned ?? {};
    if (address !== undefined) url.hostname = family === 6 ? `[${address}]` : address;
    return url;
  }

  #error(reason: string): AdminError {
    return new AdminError(`${this.#base.origin} ${reason}`, reason);
  }
}

function always(found: LookupAddress): LookupFunction {
  // Node listens for a socket's errors only from the next tick, as a real look-up takes that long.
  return (_, { all }, done) =>
    void setImmediate(() => (all ? done(null, [found]) : done(null, found.address, found.family)));
}

function unreachable(origin: string, { code, message }: NodeJS.ErrnoException): AdminError {
  if (/CERT|SIGNATURE/.test(code ?? "")) {
    const distrust = `is not trusted (${code}); NODE_EXTRA_CA_CERTS adds an authority`;
    return new AdminError(`the certificate of ${origin} ${distrust}`, `has a certificate that ${distrust}`);
  }
  return new AdminError(
    `no gateway at ${origin} (${code ?? message}); name its admin port with --admin`,
    `did not answer (${code ?? "timed out"})`,
  );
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
