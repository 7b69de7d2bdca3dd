import { promisify } from "node:util";
import type { CompressConfig, Encoding } from "../../config/schema/compress.ts";
import type { ByteBudget } from "../../core/byte-budget.ts";
import type { Call, Policy } from "../../core/call.ts";
import type { Compression } from "../../core/exchange.ts";
import { getHeader, type HeaderList, removeHeader, setHeader } from "../../core/headers.ts";
import { discard, type Reply } from "../../core/reply.ts";
import { ReplyBody } from "../../core/reply-body.ts";
import { Tunnel } from "../../core/tunnel.ts";
import { DIGESTS, EncodedBody } from "./encoded-body.ts";
import { ENCODERS, jobs } from "./encoders.ts";
import { chooseEncoding, typeMatcher } from "./negotiate.ts";

export interface CompressOptions {
  readonly heldBytes: ByteBudget;
}

/** Their clients read frames or events off the wire, whatever `types` says. */
const FRAMED = /^(text\/event-stream|multipart\/|application\/grpc)/i;
const NO_TRANSFORM = /(^|[\s,;])no-transform($|[\s,;])/i;

/** Compresses replies for the clients that ask. It runs outside the cache, which so stores one form for all. */
export function compress(config: CompressConfig, { heldBytes }: CompressOptions): Policy {
  const isListed = typeMatcher(config.types);

  function isFit({ status, headers }: Reply, length: number): boolean {
    const type = getHeader(headers, "content-type");
    // A 304 seldom says what it stands for.
    if (type === undefined ? status !== 304 : !isListed(type) || FRAMED.test(type)) return false;
    if (forbidsChange(headers) || getHeader(headers, "content-encoding") !== undefined) return false;
    return status === 304 || status === 206 || length >= Math.max(1, config.min_size);
  }

  return (next) => async (call) => {
    const reply = await next(call);
    const { status, headers, body } = reply;
    if (reply.cause !== undefined || body instanceof Tunnel || status === 204 || status === 205) return reply;
    const asked = call.request.headers;
    const isHead = call.request.method === "HEAD";
    const whole = isHead ? undefined : body instanceof ReplyBody ? body.whole() : body;
    if (!isFit(reply, whole?.length ?? Number(getHeader(headers, "content-length") ?? Infinity)))
      return reply;

    addVary(headers);
    const encoding = chooseEncoding(getHeader(asked, "accept-encoding") ?? "", config.encodings);
    const isRange = status === 206 || getHeader(headers, "content-range") !== undefined;
    if (encoding === undefined || isRange || forbidsChange(asked)) return reply;
    if (status === 304) {
      if (!holdsStrongTag(asked, headers)) weakenTag(headers);
    } else if (isHead) {
      markEncoded(headers, encoding);
    } else {
      return encode(call, reply, whole, { encoding, heldBytes, mark: markEncoded });
    }
    return reply;
  };
}

interface EncodeOptions extends CompressOptions {
  readonly encoding: Encoding;
  /** Makes the headers fit the encoded body. */
  mark(headers: HeaderList, encoding: Encoding): void;
}

/** Short of memory or of threads, the reply goes out as it is. */
export async function encode(
  { exchange, cancellation }: Call,
  reply: Reply,
  whole: Buffer | undefined,
  { encoding, heldBytes, mark }: EncodeOptions,
): Promise<Reply> {
  const encoder = ENCODERS[encoding];
  const cost = whole?.length ?? encoder.memory;
  const busy = jobs.full || !heldBytes.takeSpare(cost);
  const record: Compression = { result: busy ? "busy" : encoding, bytesIn: 0, bytesOut: 0 };
  exchange.compression = record;
  if (busy) return reply;
  mark(reply.headers, encoding);

  if (whole === undefined) {
    const source = reply.body as ReplyBody;
    const stream = encoder.stream().once("close", () => heldBytes.giveBack(cost));
    const encoded = new EncodedBody(source, stream, record, cancellation);
    source.pipe(encoded);
    return { ...reply, body: encoded.output };
  }
  try {
    const body = await jobs.run(() => promisify(encoder.whole)(whole));
    record.bytesIn = whole.length;
    record.bytesOut = body.length;
    reply.headers.push("content-length", String(body.length));
    return { ...reply, body };
  } finally {
    heldBytes.giveBack(cost);
    discard(reply);
  }
}

export function forbidsChange(headers: HeaderList): boolean {
  return NO_TRANSFORM.test(getHeader(headers, "cache-control") ?? "");
}

function addVary(headers: HeaderList): void {
  if (!/(^|,)\s*(accept-encoding|\*)\s*(,|$)/i.test(getHeader(headers, "vary") ?? ""))
    headers.push("vary", "accept-encoding");
}

function markEncoded(headers: HeaderList, encoding: Encoding): void {
  // A range would be of the host's bytes, and could not be joined to these.
  for (const name of ["content-length", "accept-ranges", ...DIGESTS]) removeHeader(headers, name);
  headers.push("content-encoding", encoding);
  weakenTag(headers);
}

/** A strong tag promises the same bytes. The weak one still matches in `If-None-Match`, at the host and in the cache. */
function weakenTag(headers: HeaderList): void {
  const tag = getHeader(headers, "etag");
  if (tag !== undefined && !tag.startsWith("W/")) setHeader(headers, "etag", `W/${tag}`);
}

/** Then the client's copy was not compressed, and a 304 must name it as it is. */
function holdsStrongTag(asked: HeaderList, headers: HeaderList): boolean {
  const held: string[] = getHeader(asked, "if-none-match")?.match(/(W\/)?"[^"]*"/g) ?? [];
  return held.includes(getHeader(headers, "etag") ?? "");
}
