/** A call as a WHATWG `Request`, and back. */
import type { HonoRequest } from "hono";
import type { Call, ProxyRequest } from "../../core/call.ts";
import { type Timer, timeLimit } from "../../core/clock.ts";
import { getHeader, setHeader } from "../../core/headers.ts";
import { EMPTY } from "../../core/reply.ts";
import { RequestBody } from "../../core/request-body.ts";
import { type Allowance, Interruption } from "./allowance.ts";
import { toHeaders, withEdits } from "./headers.ts";

/** `Request` refuses to be made with these methods. */
const FORBIDDEN = /^(TRACE|TRACK)$/i;

/** Null if the authority is not one that a URL can hold. */
export function urlOf({ exchange, request }: Call): URL | null {
  // Behind a proxy that ends TLS, this is the scheme of the browser's `Origin`.
  const secure = getHeader(request.headers, "x-forwarded-proto") === "https";
  return URL.parse(
    `${secure ? "https" : exchange.scheme}://${exchange.authority || "localhost"}${request.target}`,
  );
}

export class RequestView {
  readonly raw: Request;
  readonly #request: ProxyRequest;
  readonly #allowance: Allowance;
  readonly #onUnreadable: (error: unknown) => void;
  #reading: Promise<Buffer> | undefined;
  /** Set once the request is on its way, to when it has been answered. */
  sent: Promise<unknown> | undefined;

  constructor(
    { request, cancellation }: Call,
    url: URL,
    allowance: Allowance,
    onUnreadable: (error: unknown) => void,
  ) {
    this.#onUnreadable = onUnreadable;
    this.#request = request;
    this.#allowance = allowance;
    const { method, body } = request;
    const made = FORBIDDEN.test(method) ? "GET" : method;
    const leaving = new AbortController();
    cancellation.onCancel((cause) => leaving.abort(new Interruption(cause)));
    this.raw = new Request(url, {
      method: made,
      headers: toHeaders(request.headers),
      body: body === undefined || made === "GET" || made === "HEAD" ? null : this.#streamOf(body),
      duplex: "half",
      signal: leaving.signal,
    });
    if (made !== method) Object.defineProperty(this.raw, "method", { value: method });
  }

  /** The request as the middleware has left it. */
  async edited(req: HonoRequest): Promise<ProxyRequest> {
    const { raw } = req;
    if (raw.url !== this.raw.url || raw.method !== this.raw.method)
      throw new Error("middleware cannot change a request's method or URL; use the route's rewrite");
    const request = { ...this.#request, headers: withEdits(this.#request.headers, raw.headers) };
    const replaced = raw.body === this.raw.body ? undefined : await this.#bytesOf(req);
    const original = await this.#reading;
    if (replaced === undefined || original?.equals(replaced)) return request;
    setHeader(request.headers, "content-length", String(replaced.length));
    return { ...request, body: RequestBody.of(replaced) };
  }

  /** Nothing is invited or held until someone reads. */
  #streamOf(body: RequestBody): ReadableStream<Uint8Array> {
    const pull = async (controller: ReadableStreamDefaultController<Uint8Array>): Promise<void> => {
      if (this.sent === undefined) {
        this.#reading = this.#gather(body);
        // Or a validator would catch the error, and call a body that is too large malformed.
        this.#reading.catch(this.#onUnreadable);
      }
      const bytes = await (this.#reading ?? this.#afterwards(body));
      controller.enqueue(new Uint8Array(bytes));
      controller.close();
    };
    return new ReadableStream({ pull }, { highWaterMark: 0 });
  }

  /** The body is held as it is for a retry, so the host then gets the same bytes and trailers. */
  #gather(body: RequestBody): Promise<Buffer> {
    const { clock, stopwatch, maxRequestBytes, idleMs } = this.#allowance;
    if ((body.statedLength ?? 0) > maxRequestBytes)
      return Promise.reject(new Interruption("request_too_large"));
    let silence: Timer | undefined;
    const read = (resolve: (bytes: Buffer) => void, reject: (error: Interruption) => void): void => {
      const listen = (): void => {
        silence?.cancel();
        if (idleMs > 0) silence = timeLimit(clock, idleMs, () => reject(new Interruption("client_timeout")));
      };
      body.holdUpTo(maxRequestBytes);
      const source = body.open(listen);
      if (Buffer.isBuffer(source)) {
        resolve(source);
        return;
      }
      listen();
      source.pipe({
        write() {
          if (!body.replayable)
            reject(new Interruption(body.bytes > maxRequestBytes ? "request_too_large" : "overloaded"));
          return body.replayable;
        },
        end: () => resolve(body.whole() ?? EMPTY),
        fail: () => reject(new Interruption("client_closed")),
      });
    };
    return stopwatch.excluding(() => new Promise(read)).finally(() => silence?.cancel());
  }

  /** A host has had the body, so only what was held for a retry is left. */
  async #afterwards(body: RequestBody): Promise<Buffer> {
    await this.sent;
    if (!body.invited) return this.#gather(body);
    await new Promise<void>((resolve) => body.whenSettled(resolve));
    const whole = body.whole();
    if (whole === undefined) throw new Error("the request's body was not held; read it before next()");
    return whole;
  }

  async #bytesOf(req: HonoRequest): Promise<Buffer> {
    const { holdings, maxRequestBytes } = this.#allowance;
    const source = req.raw.bodyUsed ? [new Uint8Array(await req.arrayBuffer())] : (req.raw.body ?? []);
    const chunks: Uint8Array[] = [];
    let length = 0;
    for await (const chunk of source) {
      length += chunk.length;
      if (length > maxRequestBytes) throw new Interruption("request_too_large");
      holdings.take(chunk.length);
      chunks.push(chunk);
    }
    return Buffer.concat(chunks);
  }
}
