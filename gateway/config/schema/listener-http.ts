/** How a listener reads requests, and what it logs of them. */
import { z } from "zod";
import { network } from "./addresses.ts";
import { headerValue } from "./http.ts";
import { atMostOne } from "./match.ts";
import { choice, ENVOY_ONLY, flag, integer, list, name, shorthand, text } from "./values.ts";

const paths = z.strictObject({
  normalize: flag.prefault(false).describe("Resolve `.` and `..` before routing and forwarding."),
  merge_slashes: flag.prefault(false).describe("Turn `//` into `/`."),
  escaped_slashes: choice(["keep", "reject", "unescape", "redirect"])
    .prefault("keep")
    .describe("What to do with `%2F` and `%5C`."),
});

export const envoyListener = z.strictObject({
  stat_prefix: name.optional().describe("This listener's name in Envoy's statistics."),
  use_remote_address: flag
    .prefault(false)
    .describe("Take the peer for the client, and append it to `X-Forwarded-For`."),
  xff_num_trusted_hops: integer(0)
    .prefault(0)
    .describe("Proxies in front whose `X-Forwarded-For` entries are believed."),
  skip_xff_append: flag.prefault(false).describe("Leave `X-Forwarded-For` as it came."),
  internal_addresses: list(network).prefault([]).describe("Clients whose `x-envoy-*` headers are obeyed."),
  generate_request_id: flag.prefault(true).describe("Send an `x-request-id` upstream."),
  preserve_external_request_id: flag.prefault(false).describe("Keep an outside client's `x-request-id`."),
  always_set_request_id_in_response: flag.prefault(false).describe("Echo `x-request-id` to the client."),
  server_name: headerValue.prefault("envoy").describe("The `Server` header."),
  server_header: choice(["overwrite", "append_if_absent", "pass_through"])
    .prefault("overwrite")
    .describe("What becomes of the upstream's `Server` header."),
  scheme: choice(["http", "https"]).optional().describe("Overwrites `:scheme` and `X-Forwarded-Proto`."),
  via: headerValue.optional().describe("Appended to `Via`, both ways."),
  suppress_envoy_headers: flag
    .prefault(false)
    .describe("Leave out the timing and `x-envoy-original-*` headers."),
  enable_trailers: flag.prefault(false).describe("Pass on the trailers of HTTP/1.1 requests."),
  accept_http_10: flag.prefault(false).describe("Serve HTTP/1.0, in place of a 426."),
  default_host_for_http_10: headerValue
    .optional()
    .describe("The `Host` of HTTP/1.0 requests that have none."),
});

const accessLog = z
  .strictObject({
    to: text.describe("`stdout`, `stderr` or a file to append to."),
    format: text
      .optional()
      .describe("A line with Envoy's `%COMMAND%` operators; Envoy's own line unless given."),
    json: z.unknown().optional().describe("An object whose texts are formats, written as one JSON line."),
    omit_empty: flag
      .optional()
      .meta(ENVOY_ONLY)
      .describe("Write nothing for a fact that is absent, in place of `-` or null."),
    min_status: integer(0, 599).optional().describe("Log only replies with this status or a higher one."),
  })
  .superRefine(atMostOne("format", "json"));

export const listenerHttpKeys = {
  paths: paths.optional().describe("Tidying of paths, which otherwise go upstream byte for byte."),
  strip_host_port: flag.optional().describe("Drop the port from `Host` before routing and forwarding."),
  underscore_headers: choice(["allow", "reject", "drop"])
    .optional()
    .describe("What to do with headers that have `_` in their name; allowed unless given."),
  websocket: flag.optional().describe("Allow WebSockets; on unless `rules` is `envoy`."),
  access_logs: list(shorthand("to", accessLog))
    .optional()
    .describe("Logs in a format of your own, besides `access_log`."),
  envoy: envoyListener
    .optional()
    .meta(ENVOY_ONLY)
    .describe("Envoy's connection manager settings; they act under `rules: envoy`."),
};

export type PathsConfig = z.output<typeof paths>;
export type EnvoyListenerConfig = z.output<typeof envoyListener>;
