/** What each `%COMMAND%` of Envoy's format strings reads from an exchange. */
import { hostname } from "node:os";
import type { Attempt, Exchange } from "../../core/exchange.ts";
import { type HeaderList, headerPairs } from "../../core/headers.ts";
import { redactHeader } from "../../core/redact.ts";
import { FLAG_NAMES, responseCode, responseDetails, responseFlags } from "./flags.ts";
import { compileTime } from "./time.ts";

/** Undefined when the exchange has no such fact, or not yet. */
export type Value = string | number | undefined;
export type Reader = (exchange: Exchange) => Value;

/** Makes a reader from what stood in the brackets. With `redact`, it must give away no secret. */
type Command = (argument: string, redact: boolean) => Reader;

function plain(read: Reader): Command {
  return (argument) => {
    if (argument !== "") throw new Error("it takes no argument");
    return read;
  };
}

function between(from: number | undefined, to: number | undefined): number | undefined {
  return from === undefined || to === undefined ? undefined : Math.floor(to - from);
}

function withPort(address: string, port: number): string {
  return address.includes(":") ? `[${address}]:${port}` : `${address}:${port}`;
}

function last({ answeredBy, attempts }: Exchange): Attempt | undefined {
  return answeredBy ?? attempts.at(-1);
}

/** Of a repeated header, Envoy shows the first line. */
function first(headers: HeaderList | undefined, name: string): string | undefined {
  for (const [field, value] of headerPairs(headers ?? [])) if (field.toLowerCase() === name) return value;
  return undefined;
}

/** Like Envoy, this shows the request as it was forwarded, once it has been. */
function requestHeader(exchange: Exchange, name: string): string | undefined {
  if (name === ":method") return exchange.method;
  if (name === ":path") return last(exchange)?.target ?? exchange.target;
  if (name === ":scheme") return exchange.scheme;
  if (name === ":authority" || name === "host")
    return first(exchange.sentHeaders, "host") ?? (exchange.authority || undefined);
  if (name === "x-request-id" && exchange.sentHeaders === undefined) return exchange.id;
  return first(exchange.sentHeaders ?? exchange.headers, name);
}

function responseHeader(exchange: Exchange, name: string): string | undefined {
  if (name === ":status") return exchange.status === 0 ? undefined : String(exchange.status);
  return first(exchange.replyHeaders, name);
}

/** The argument is `NAME`, or `NAME?ALTERNATIVE`. */
function header(find: typeof requestHeader, shorten = (value: string) => value): Command {
  return (argument, redact) => {
    const names = argument.toLowerCase().split("?");
    if (names.includes("") || names.length > 2) throw new Error("it needs a header name, or two joined by ?");
    return (exchange) => {
      for (const name of names) {
        const value = find(exchange, name);
        if (value !== undefined) return shorten(redact ? redactHeader(name, value) : value);
      }
      return undefined;
    };
  };
}

function withoutQuery(target: string): string {
  return target.split("?", 1)[0] as string;
}

const PATH_SOURCES = new Map([
  ["ORIG", "x-envoy-original-path"],
  ["PATH", ":path"],
  ["ORIG_OR_PATH", "x-envoy-original-path?:path"],
]);

const path: Command = (argument, redact) => {
  const [query, source] = argument.split(":");
  const names = PATH_SOURCES.get(source || "ORIG_OR_PATH");
  if (names === undefined || !(query === "" || query === "WQ" || query === "NQ"))
    throw new Error("it takes WQ or NQ, and then ORIG, PATH or ORIG_OR_PATH");
  return header(requestHeader, query === "NQ" ? withoutQuery : undefined)(names, redact);
};

const startTime: Command = (argument) => {
  const format = compileTime(argument);
  return ({ time }) => format(time);
};

/** To Envoy, a try that found no host or no room is an attempt too. */
function attemptCount({ attempts, cause }: Exchange): number {
  const turnedAway = cause === "no_healthy_upstream" || cause === "dns_failure" || cause === "overloaded";
  return attempts.length + Number(turnedAway);
}

function constant(value: Value): Reader {
  return () => value;
}

const upstreamHost = plain((exchange) => last(exchange)?.host);
const cluster = plain(({ upstream, auth }) => (auth?.refusal ? auth.shielded : upstream));

export const COMMANDS: Readonly<Record<string, Command>> = {
  REQ: header(requestHeader),
  REQUEST_HEADER: header(requestHeader),
  REQ_WITHOUT_QUERY: header(requestHeader, withoutQuery),
  RESP: header(responseHeader),
  RESPONSE_HEADER: header(responseHeader),
  PATH: path,
  PROTOCOL: plain(({ httpVersion }) => `HTTP/${httpVersion.startsWith("2") ? "2" : httpVersion}`),
  STREAM_ID: plain(({ id }) => id),
  TRACE_ID: plain(({ trace }) => trace?.traceId),
  ROUTE_NAME: plain(({ route, routeIsUnnamed }) => (routeIsUnnamed ? undefined : route)),

  RESPONSE_CODE: plain(
    (exchange) => responseCode(exchange) || (exchange.endedAt === undefined ? undefined : 0),
  ),
  RESPONSE_CODE_DETAILS: plain(responseDetails),
  RESPONSE_FLAGS: plain((exchange) => responseFlags(exchange).join(",") || "-"),
  RESPONSE_FLAGS_LONG: plain(
    (exchange) =>
      responseFlags(exchange)
        .map((flag) => FLAG_NAMES[flag])
        .join(",") || "-",
  ),
  BYTES_RECEIVED: plain(({ bytesIn }) => bytesIn),
  BYTES_SENT: plain(({ bytesOut }) => bytesOut),

  START_TIME: startTime,
  DURATION: plain(({ startedAt, endedAt }) => between(startedAt, endedAt)),
  RESPONSE_DURATION: plain((exchange) => between(exchange.startedAt, last(exchange)?.answeredAt)),
  RESPONSE_TX_DURATION: plain((exchange) => between(last(exchange)?.answeredAt, exchange.endedAt)),
  UPSTREAM_CONNECTION_POOL_READY_DURATION: plain((exchange) =>
    between(last(exchange)?.startedAt, last(exchange)?.connectedAt),
  ),

  UPSTREAM_CLUSTER: cluster,
  UPSTREAM_CLUSTER_RAW: cluster,
  UPSTREAM_HOST: upstreamHost,
  UPSTREAM_REMOTE_ADDRESS: upstreamHost,
  UPSTREAM_REMOTE_ADDRESS_WITHOUT_PORT: plain((exchange) =>
    last(exchange)?.host.replace(/^\[|\]?:\d+$/g, ""),
  ),
  UPSTREAM_REMOTE_PORT: plain((exchange) => Number(last(exchange)?.host.split(":").at(-1)) || undefined),
  UPSTREAM_REQUEST_ATTEMPT_COUNT: plain(attemptCount),
  UPSTREAM_TRANSPORT_FAILURE_REASON: plain((exchange) => last(exchange)?.detail),

  CONNECTION_ID: plain(({ connection }) => connection.id),
  REQUESTED_SERVER_NAME: plain(({ connection }) => connection.serverName),
  DOWNSTREAM_REMOTE_ADDRESS: plain(({ client, connection }) =>
    withPort(client, client === connection.peer ? connection.peerPort : 0),
  ),
  DOWNSTREAM_REMOTE_ADDRESS_WITHOUT_PORT: plain(({ client }) => client),
  DOWNSTREAM_REMOTE_PORT: plain(({ client, connection }) =>
    client === connection.peer ? connection.peerPort : 0,
  ),
  DOWNSTREAM_DIRECT_REMOTE_ADDRESS: plain(({ connection }) => withPort(connection.peer, connection.peerPort)),
  DOWNSTREAM_DIRECT_REMOTE_ADDRESS_WITHOUT_PORT: plain(({ connection }) => connection.peer),
  DOWNSTREAM_DIRECT_REMOTE_PORT: plain(({ connection }) => connection.peerPort),
  DOWNSTREAM_LOCAL_ADDRESS: plain(({ connection }) => withPort(connection.local, connection.localPort)),
  DOWNSTREAM_LOCAL_ADDRESS_WITHOUT_PORT: plain(({ connection }) => connection.local),
  DOWNSTREAM_LOCAL_PORT: plain(({ connection }) => connection.localPort),

  HOSTNAME: plain(constant(hostname())),
  ENVIRONMENT: (name, redact) => {
    if (name === "") throw new Error("it needs the name of a variable");
    const value = process.env[name];
    return constant(redact && value !== undefined ? redactHeader(name, value) : value);
  },
};
