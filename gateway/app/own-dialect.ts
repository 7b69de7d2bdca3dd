import { randomUUID } from "node:crypto";
import type { Config } from "../config/schema/index.ts";
import { CAUSES, type Cause, titleOf } from "../core/causes.ts";
import type { Exchange } from "../core/exchange.ts";
import { DEADLINE_EXCEEDED, grpcStatusFor, trailersOnly } from "../core/grpc.ts";
import { getHeader, type HeaderList, removeHeader, setHeader } from "../core/headers.ts";
import { fixedReply, type Reply } from "../core/reply.ts";
import type { Dialect } from "./dialect.ts";
import { forwarder } from "./forwarded.ts";

/** A client's own id is kept if it is fit for logs and headers. */
const SANE_ID = /^[\x21-\x7e]{1,200}$/;

export function ownDialect({ trusted_proxies }: Config): Dialect {
  const forward = forwarder(trusted_proxies);
  return {
    hostHeader: "auto",
    passesInterim: true,
    http10: { defaultHost: undefined },
    keepsDeadlines: true,
    greet(headers, arrival) {
      dropProxyCredentials(headers);
      let id = getHeader(headers, "x-request-id");
      if (id === undefined || !SANE_ID.test(id)) {
        id = randomUUID();
        setHeader(headers, "x-request-id", id);
      }
      return { id, client: forward(headers, arrival) };
    },
    allowsUpgrade: ({ request }, websocket = true) => request.upgrade === undefined || websocket,
    finish(answer, { exchange }) {
      const reply = answer.cause === undefined ? answer : refusal(answer, answer.cause, exchange);
      dropProxyCredentials(reply.headers);
      if (reply.status === 405 && reply.attempt === undefined && exchange.cache === undefined)
        addAllow(reply.headers, exchange.method);
      if (getHeader(reply.headers, "x-request-id") === undefined)
        reply.headers.push("x-request-id", exchange.id);
      return reply;
    },
  };
}

/** A 405 must have it (RFC 9110, section 15.5.6). Where a route gives the 405, weir knows of no method that works. */
function addAllow(headers: HeaderList, method: string): void {
  if (getHeader(headers, "allow") !== undefined) return;
  headers.push("allow", method === "CONNECT" ? "GET, HEAD, POST, PUT, PATCH, DELETE, OPTIONS" : "");
}

/** These are for one hop (RFC 9110, section 11.7). */
function dropProxyCredentials(headers: HeaderList): void {
  removeHeader(headers, "proxy-authorization");
  removeHeader(headers, "proxy-authenticate");
}

/** An RFC 9457 problem, or its like in gRPC. It names no internal address. */
function refusal(
  { status, headers, body: given }: Reply,
  cause: Cause,
  { id, grpc, upstream }: Exchange,
): Reply {
  const { proxyStatus } = CAUSES[cause];
  const title = titleOf(cause, upstream);
  headers.push("proxy-status", `weir; error=${proxyStatus}; details="${cause}"`);
  if (grpc !== undefined) {
    const code = cause === "deadline_exceeded" ? DEADLINE_EXCEEDED : grpcStatusFor(status);
    return {
      ...fixedReply(200, []),
      headers: trailersOnly(headers, code, Buffer.from(`${cause}: ${title}`)),
    };
  }
  setHeader(headers, "cache-control", "no-store");
  if (Buffer.isBuffer(given) && given.length > 0) return fixedReply(status, headers, given);
  const body = JSON.stringify({
    type: `urn:weir:cause:${cause}`,
    title,
    status,
    cause,
    request_id: id,
  });
  setHeader(headers, "content-type", "application/problem+json");
  return fixedReply(status, headers, Buffer.from(`${body}\n`));
}
