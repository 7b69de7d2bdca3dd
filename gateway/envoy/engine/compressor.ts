/** Which replies Envoy's compressor takes, and how it marks them. The encoding itself is weir's. */
import type { CompressConfig, Encoding } from "../../config/schema/compress.ts";
import type { Call, Policy } from "../../core/call.ts";
import { getHeader, type HeaderList, removeHeader, setHeader } from "../../core/headers.ts";
import type { Reply } from "../../core/reply.ts";
import { ReplyBody } from "../../core/reply-body.ts";
import { Tunnel } from "../../core/tunnel.ts";
import { type CompressOptions, encode, forbidsChange } from "../../policies/compress/compress.ts";
import { typeMatcher } from "../../policies/compress/negotiate.ts";

export function compressor(config: CompressConfig, { heldBytes }: CompressOptions): Policy {
  const isListed = typeMatcher(config.types);

  function isFit({ status, headers, attempt }: Reply, length: number): boolean {
    // A direct response gets its type after this stage.
    const type = getHeader(headers, "content-type") ?? (attempt ? undefined : "text/plain");
    // gRPC-Web's last frame is added after this stage, too.
    if (type !== undefined && (!isListed(type) || /^application\/grpc/i.test(type))) return false;
    if (forbidsChange(headers) || getHeader(headers, "content-encoding") !== undefined) return false;
    if (config.skip_tagged && getHeader(headers, "etag") !== undefined) return false;
    return length >= config.min_size && !config.skip_statuses?.includes(status);
  }

  return (next) => async (call) => {
    const reply = await next(config.hide_accept_encoding ? withoutAcceptEncoding(call) : call);
    const { status, headers, body } = reply;
    if (reply.cause !== undefined || body instanceof Tunnel) return reply;
    const length = getHeader(headers, "content-length");
    if (!isFit(reply, Number(length ?? Infinity))) return reply;

    addVary(headers);
    const encoding = negotiate(getHeader(call.request.headers, "accept-encoding") ?? "", config);
    const isBodiless = call.request.method === "HEAD" || status === 204 || status === 304 || length === "0";
    if (encoding === undefined || isBodiless) return reply;
    const whole = body instanceof ReplyBody ? body.whole() : body;
    return encode(call, reply, whole, { encoding, heldBytes, mark });
  };
}

function withoutAcceptEncoding(call: Call): Call {
  const headers = [...call.request.headers];
  removeHeader(headers, "accept-encoding");
  return { ...call, request: { ...call.request, headers } };
}

/** Of equal weights the client's first wins, unless another is the `preferred` one. */
function negotiate(accepted: string, { encodings, preferred }: CompressConfig): Encoding | undefined {
  const wishes = accepted.split(",").map((item) => {
    const [coding = "", parameter = ""] = item.split(";").map((part) => part.trim());
    return { coding, weight: Number(/^q\s*=(.*)/i.exec(parameter)?.[1] ?? 1) };
  });
  const offers = encodings.filter((offer) => !wishes.some((it) => it.coding === offer && it.weight === 0));
  let best = { coding: "identity", weight: 0 };
  for (const wish of wishes) {
    if (![...offers, "identity", "*"].includes(wish.coding)) continue;
    if (wish.weight > best.weight || (wish.weight === best.weight && wish.coding === preferred)) best = wish;
  }
  return offers.find((offer) => best.coding === offer || best.coding === "*");
}

function addVary(headers: HeaderList): void {
  const vary = getHeader(headers, "vary");
  if (!/(^|,)\s*Accept-Encoding\s*(,|$)/.test(vary ?? ""))
    setHeader(headers, "vary", vary === undefined ? "Accept-Encoding" : `${vary}, Accept-Encoding`);
}

/** Envoy drops a strong tag, where weir would weaken it. */
function mark(headers: HeaderList, encoding: Encoding): void {
  removeHeader(headers, "content-length");
  headers.push("content-encoding", encoding);
  if (!/^w\//i.test(getHeader(headers, "etag") ?? "")) removeHeader(headers, "etag");
}
