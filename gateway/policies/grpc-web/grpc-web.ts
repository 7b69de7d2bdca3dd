import type { Policy } from "../../core/call.ts";
import { grpcCallOf } from "../../core/grpc.ts";
import { getHeader, type HeaderList, removeHeader, setHeader } from "../../core/headers.ts";
import { failure, type Reply } from "../../core/reply.ts";
import { ReplyBody } from "../../core/reply-body.ts";
import { Base64Decoder } from "./base64.ts";
import { isGrpcReply, MAX_MESSAGE_BYTES, WebFraming } from "./framing.ts";

export interface GrpcWebOptions {
  /** Only protobuf is translated, only `Accept` asks for text, and `cors` is taken as it is written. */
  readonly literal: boolean;
}

const CONTENT_TYPE = /^application\/grpc-web(-text)?(?:\+([\w.-]+))?$/;

/** Makes a gRPC call of a gRPC-Web call, so all later stages see just that. Other requests pass. */
export function grpcWeb({ literal }: GrpcWebOptions): Policy {
  return (next) => async (call) => {
    const { request, exchange } = call;
    const [type, text, codec = "proto"] = typeIn(request.headers, "content-type");
    if (type === undefined || (literal && codec !== "proto")) return next(call);

    const headers = [...request.headers];
    setHeader(headers, "content-type", codec === "proto" ? "application/grpc" : `application/grpc+${codec}`);
    removeHeader(headers, "content-length");
    setHeader(headers, "te", "trailers");
    // A browser's client cannot unpack a message.
    if (getHeader(headers, "grpc-accept-encoding") === undefined)
      headers.push("grpc-accept-encoding", "identity");

    const [, acceptsText] = typeIn(headers, "accept");
    exchange.grpc = grpcCallOf(headers);
    call.delivery?.reframe(new WebFraming(Boolean(acceptsText ?? (!literal && text)), codec));
    if (text && request.body?.decodeWith(new Base64Decoder()) === false) return failure("bad_request");

    const reply = await next({ ...call, request: { ...request, headers } });
    return reply.body instanceof ReplyBody && !isGrpcReply(reply) ? shortened(reply, reply.body) : reply;
  };
}

function typeIn(headers: HeaderList, name: string): (string | undefined)[] {
  return CONTENT_TYPE.exec(getHeader(headers, name) ?? "") ?? [];
}

/** The client cannot read such a body, so its start is fetched to serve as the error's message. */
function shortened(reply: Reply, body: ReplyBody): Promise<Reply> {
  return new Promise((resolve) => {
    let start = Buffer.alloc(0);
    const finish = (): void => resolve({ ...reply, body: start });
    body.pipe({
      write(chunk) {
        start = Buffer.concat([start, chunk], Math.min(start.length + chunk.length, MAX_MESSAGE_BYTES));
        if (start.length < MAX_MESSAGE_BYTES) return true;
        finish();
        // The transport is still in the middle of handing the chunk over.
        queueMicrotask(() => body.discard());
        return false;
      },
      end: finish,
      fail: finish,
    });
  });
}
