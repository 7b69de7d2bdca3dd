import { z } from "zod";
import { listenAddress, listenerAddress, network, socketMode } from "./addresses.ts";
import { listenerHttpKeys } from "./listener-http.ts";
import { listenerTls } from "./listener-tls.ts";
import { duration, flag, integer, list, name, shorthand, size } from "./values.ts";

function sizeBetween(minKiB: number, maxKiB: number) {
  return size.refine((bytes) => bytes >= minKiB * 1024 && bytes <= maxKiB * 1024, {
    message: `expected a size from ${minKiB}KiB to ${maxKiB / 1024}MiB`,
  });
}

/** Set for the gateway under `limits`; a listener may set its own. */
const clientLimits = {
  max_headers: integer(1, 10_000).describe("Header lines in one request; more get a 431."),
  max_header_bytes: sizeBetween(1, 8192).describe("A request's target and headers; more get a 431."),
  header_timeout: duration.describe("Time for a TLS handshake, and for a request's head; 0 for no limit."),
  request_timeout: duration.describe("Time for a request's whole body to arrive; 0 for no limit."),
  send_timeout: duration.describe("How long a client may take no byte of a reply; 0 for no limit."),
  keep_alive: duration.describe("How long a connection with no request is kept; 0 for no limit."),
  max_connections: integer(1).describe("Open client connections; more are closed at once."),
};

const limits = z.strictObject({
  max_headers: clientLimits.max_headers.prefault(200),
  max_header_bytes: clientLimits.max_header_bytes.prefault("64KiB"),
  header_timeout: clientLimits.header_timeout.prefault("1m"),
  request_timeout: clientLimits.request_timeout.prefault(0),
  send_timeout: clientLimits.send_timeout.prefault("5m"),
  keep_alive: clientLimits.keep_alive.prefault("75s"),
  max_connections: clientLimits.max_connections.prefault(50_000),
  max_queue_time: duration
    .prefault("1s")
    .describe("How long a request may wait for an overloaded weir, before a 503; 0 for no limit."),
  max_held_bytes: size
    .prefault("256MiB")
    .describe(
      "All bodies held for retries, mirrors, middleware, compression and the cache's clients together.",
    ),
});

const http2 = z.strictObject({
  prior_knowledge: flag
    .prefault(false)
    .describe("Also take HTTP/2 that ALPN did not agree on, such as cleartext gRPC, on the same port."),
  max_streams: integer(1, 2 ** 31 - 1)
    .prefault(256)
    .describe("Requests at once on one connection."),
  stream_window: sizeBetween(63, 2 ** 20)
    .prefault("256KiB")
    .describe("How far one upload may run ahead."),
  connection_window: sizeBetween(63, 2 ** 20)
    .prefault("1MiB")
    .describe("How far all of a connection's uploads may run ahead."),
});

const listener = z
  .strictObject({
    name: name.optional().describe("What `match.listener` calls it; its address unless given."),
    address: listenerAddress.describe("host:port, or a Unix socket as `unix:/path`."),
    socket_mode: socketMode
      .optional()
      .describe("A Unix socket's permissions, such as `660`; by the umask unless given."),
    tls: listenerTls.optional().describe("Serve HTTPS."),
    http2: http2.prefault({}).describe("HTTP/2 from clients."),
    limits: z
      .strictObject(clientLimits)
      .partial()
      .optional()
      .describe("In place of the top-level `limits`; of `max_connections`, both hold."),
    ...listenerHttpKeys,
  })
  .refine(({ address, socket_mode }) => socket_mode === undefined || address.path !== undefined, {
    path: ["socket_mode"],
    error: "is only for a Unix socket",
  })
  .refine(({ address, tls }) => tls === undefined || address.path === undefined, {
    path: ["tls"],
    error: "is not served on a Unix socket; guard it with socket_mode",
  });

const drain = z.strictObject({
  delay: duration.prefault(0).describe("How long new connections are still taken after readiness fails."),
  timeout: duration.prefault("25s").describe("How long running requests then have to finish."),
});

export const serverKeys = {
  listen: listenerAddress.optional().describe("Where clients connect; 127.0.0.1:10000 unless given."),
  listeners: list(shorthand("address", listener), 1)
    .optional()
    .describe("Several listeners, or one with settings such as TLS, in place of `listen`."),
  admin: z
    .preprocess<unknown, z.ZodNullable<typeof listenAddress>, string | number | false>(
      (value) => (value === false ? null : value),
      listenAddress.nullable(),
    )
    .prefault("127.0.0.1:9901")
    .describe("Where metrics, the console and the API are served; `false` for nowhere."),
  trusted_proxies: list(network)
    .prefault([])
    .describe("Peers whose `X-Forwarded-*` headers are believed; `unix` for clients of Unix sockets."),
  limits: limits.prefault({}).describe("Bounds on what clients can make weir hold."),
  drain: drain.prefault({}).describe("How weir stops."),
};

export type ListenerConfig = z.output<typeof listener> & { name: string };
export type LimitsConfig = z.output<typeof limits>;
export type ClientLimits = Pick<LimitsConfig, keyof typeof clientLimits>;
export type Http2Config = z.output<typeof http2>;
