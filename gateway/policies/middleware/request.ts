/** A call as a WHATWG `Request`, and back. */

import { Readable } from "node:stream";
import type { HonoRequest } from "hono";
import type { Call, ProxyRequest } from "../../core/call.ts";
import { clientScheme } from "../../core/call.ts";
import { getHeader, setHeader } from "../../core/headers.ts";
import { RequestBody } from "../../core/request-body.ts";
import { type Allowance, Interruption } from "./allowance.ts";
import { toHeaders, withEdits } from "./headers.ts";
import { UploadView } from "./upload.ts";

/** `Request` refuses to be made with these methods. */
const FORBIDDEN = /^(TRACE|TRACK)$/i;

/** Null if the authority is not one that a URL can hold. */
export function urlOf(call: Call): URL | null {
  return URL.parse(`${clientScheme(call)}://${call.exchange.authority || "localhost"}${call.request.target}`);
}

export interface RequestOwner {
  /** Ends the request, unless it has been answered. */
  fail(error: unknown): void;
  /** Ends the request, even if its reply has begun. */
  cut(error: unknown): void;
}

export class RequestView {
  readonly raw: Request;
  readonly upload: UploadView | undefined;
  readonly #request: ProxyRequest;
  readonly #allowance: Allowance;
  readonly #owner: RequestOwner;

  constructor({ request, cancellation }: Call, url: URL, allowance: Allowance, owner: RequestOwner) {
    this.#request = request;
    this.#allowance = allowance;
    this.#owner = owner;
    const { method, body } = request;
    const made = FORBIDDEN.test(method) ? "GET" : method;
    if (body !== undefined && made !== "GET" && made !== "HEAD")
      this.upload = new UploadView(body, allowance, (error) => owner.fail(error));
    const leaving = new AbortController();
    cancellation.onCancel((cause) => leaving.abort(new Interruption(cause)));
    this.raw = new Request(url, {
      method: made,
      headers: toHeaders(request.headers),
      body: this.upload?.stream ?? null,
      duplex: "half",
      signal: leaving.signal,
    });
    if (made !== method) Object.defineProperty(this.raw, "method", { value: method });
  }

  /** The request as the middleware has left it. */
  async edited(req: HonoRequest): Promise<ProxyRequest> {
    const { raw } = req;
    const { upload } = this;
    if (raw.url !== this.raw.url || raw.method !== this.raw.method)
      throw new Error("middleware cannot change a request's method or URL; use the route's rewrite");
    const request = { ...this.#request, headers: withEdits(this.#request.headers, raw.headers) };
    if (raw.body === this.raw.body) {
      await upload?.whole();
      return request;
    }

    const isPiped = !raw.bodyUsed && raw.body === upload?.outlet;
    const chunks = chunksOf(req);
    const { value: first } = await chunks.next();
    // A copy of the request, or a transform that only watches, hands on the chunk that it got.
    if (isPiped && first !== undefined && first === upload?.firstChunk)
      return this.#streamed(request, first, chunks);

    const replaced = await this.#gather(first, chunks);
    if ((await upload?.whole())?.equals(replaced)) return request;
    setHeader(request.headers, "content-length", String(replaced.length));
    return { ...request, body: RequestBody.of(replaced) };
  }

  #streamed(request: ProxyRequest, first: Uint8Array, rest: Chunks): ProxyRequest {
    const stated = getHeader(request.headers, "content-length");
    const length = stated === undefined ? undefined : Number(stated);
    const source = Readable.from(ofLength(length, first, rest)).on("error", (error) => {
      // That one says only that the request is over.
      if (!(error instanceof Interruption)) this.#owner.cut(error);
    });
    this.upload?.pass();
    return { ...request, body: request.body?.divert(source, length) };
  }

  async #gather(first: Uint8Array | undefined, rest: Chunks): Promise<Buffer> {
    const { holdings, maxRequestBytes } = this.#allowance;
    const chunks: Uint8Array[] = [];
    let length = 0;
    for (let chunk = first; chunk !== undefined; chunk = (await rest.next()).value) {
      length += chunk.length;
      if (length > maxRequestBytes) throw new Interruption("request_too_large");
      holdings.take(chunk.length);
      chunks.push(chunk);
    }
    return Buffer.concat(chunks);
  }
}

type Chunks = AsyncGenerator<Uint8Array, undefined>;

async function* chunksOf(req: HonoRequest): Chunks {
  const source = req.raw.bodyUsed ? [new Uint8Array(await req.arrayBuffer())] : (req.raw.body ?? []);
  for await (const chunk of source) {
    if (!(chunk instanceof Uint8Array))
      throw new TypeError("a request's body must be made of Uint8Array chunks");
    yield chunk;
  }
}

/** The last of a stated length waits for the end, so a host never has all of a body that a transform then rejects. */
async function* ofLength(
  length: number | undefined,
  first: Uint8Array,
  rest: Chunks,
): AsyncGenerator<Buffer> {
  let bytes = 0;
  let last: Buffer | undefined;
  for (let chunk: Uint8Array | undefined = first; chunk !== undefined; chunk = (await rest.next()).value) {
    bytes += chunk.length;
    if (length === undefined || bytes < length) yield Buffer.from(chunk);
    else if (bytes === length) last ??= Buffer.from(chunk);
    else break;
  }
  if (bytes !== (length ?? bytes))
    throw new Error("middleware changed the length of a body that had begun to stream");
  if (last !== undefined) yield last;
}
