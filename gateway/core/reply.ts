import { CAUSES, type Cause } from "./causes.ts";
import type { Attempt } from "./exchange.ts";
import { effectiveStatus, grpcStatusIn } from "./grpc.ts";
import type { HeaderList } from "./headers.ts";
import { ReplyBody } from "./reply-body.ts";
import { Tunnel } from "./tunnel.ts";

export interface Reply {
  readonly status: number;
  readonly statusText: string | undefined;
  /** This reply's own list: stages on the way back edit it in place. */
  readonly headers: HeaderList;
  readonly body: Buffer | ReplyBody | Tunnel;
  /** Set on the gateway's own failures, which get a body when they reach the client, unless they bring one. */
  readonly cause: Cause | undefined;
  /** The attempt that this reply came from, if one was made. */
  readonly attempt: Attempt | undefined;
}

export const EMPTY: Buffer = Buffer.alloc(0);

export function failure(cause: Cause, headers: HeaderList = [], attempt?: Attempt): Reply {
  return { status: CAUSES[cause].status, statusText: undefined, headers, body: EMPTY, cause, attempt };
}

export function fixedReply(status: number, headers: HeaderList, body: Buffer = EMPTY): Reply {
  const framing = status === 204 || status === 304 ? [] : ["content-length", String(body.length)];
  return {
    status,
    statusText: undefined,
    headers: [...headers, ...framing],
    body,
    cause: undefined,
    attempt: undefined,
  };
}

/** The status that a reply's head counts as: for a gRPC error, not the 200 that it travels under. */
export function countedStatus({ status, headers, attempt }: Reply): number {
  return attempt?.grpcStatus === undefined ? status : effectiveStatus(status, grpcStatusIn(headers));
}

/** Every reply is either delivered or discarded; otherwise its connection stays taken. */
export function discard({ body }: Reply): void {
  if (body instanceof ReplyBody || body instanceof Tunnel) body.discard();
}

/** Rounded up, so that a client who waits this long is not early. */
export function retryAfter(ms: number): HeaderList {
  return ["retry-after", String(Math.max(1, Math.ceil(ms / 1000)))];
}
