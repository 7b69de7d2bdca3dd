import { z } from "zod";
import { origin } from "./addresses.ts";
import { credentials } from "./credentials.ts";
import { hashBy } from "./hash-by.ts";
import { healthCheck } from "./health-check.ts";
import { outlier } from "./outlier.ts";
import { upstreamTls } from "./upstream-tls.ts";
import {
  choice,
  decimal,
  ENVOY_ONLY,
  flag,
  integer,
  list,
  percent,
  positiveDuration,
  scalar,
  shorthand,
  switchable,
} from "./values.ts";

const hostname = scalar("a host name", (word) => {
  if (/^[\w.-]{1,255}$/.test(word)) return word;
  throw new Error(`expected a name such as api.example.com, got "${word}"`);
});

const host = z.strictObject({
  address: origin.describe("host:port, a URL or `unix:/path`; a name stands for all its addresses."),
  weight: integer(0, 1_000_000).prefault(1).describe("This host's share of requests; 0 drains it."),
  priority: integer(0, 128).prefault(0).describe("0 serves first; a higher number stands by for the lower."),
  hostname: hostname.optional().describe("Its own name for `Host` and TLS, if the address does not give it."),
  health_port: integer(1, 65535).optional().describe("Where this host is checked, over `health_check.port`."),
});

const dns = z.strictObject({
  refresh: positiveDuration.prefault("5s").describe("How often names are looked up again."),
  timeout: positiveDuration.prefault("5s").describe("When a look-up counts as failed."),
  family: choice(["prefer_v4", "prefer_v6", "v4", "v6", "all"])
    .prefault("prefer_v4")
    .describe("Which of a name's addresses become hosts."),
  logical: flag
    .prefault(false)
    .describe("A name is one host, whose new connections go to its first address."),
});

const retryBudget = z.strictObject({
  percent: percent.prefault(20).describe("Retries allowed, as a share of the requests in the window."),
  floor: integer(0).prefault(10).describe("Retries allowed in the window on top of that."),
  window: positiveDuration.prefault("10s").describe("How far back the budget counts."),
});

const concurrentRetries = z.strictObject({
  floor: integer(0).prefault(3).describe("Retries that may always be under way at once."),
  percent: percent.prefault(0).describe("Or this share of the active and waiting requests, if that is more."),
});

const panic = z.strictObject({
  threshold: percent.prefault(50).describe("A priority panics when less than this share of it is available."),
  fail: flag.prefault(false).describe("Refuse its requests, in place of sending them to all its hosts."),
});

const slowStart = z.strictObject({
  window: positiveDuration.describe("How long a host takes to reach its full weight."),
  min_percent: percent.prefault(10).describe("The part of its weight that it starts with."),
  aggression: decimal(0.01, 100)
    .prefault(1)
    .describe("1 ramps up evenly; more rises early, and less rises late."),
});

export const upstream = z
  .strictObject({
    hosts: list(shorthand("address", host)).describe("The servers that answer for this upstream."),
    balance: choice(["round_robin", "least_request", "random", "hash"])
      .prefault("round_robin")
      .describe("How a host is picked."),
    hash_by: hashBy
      .prefault("ip")
      .describe(
        "What `balance: hash` keeps together: `ip`, `path`, `header:NAME`, `cookie:NAME`, `query:NAME` or `none`.",
      ),
    slow_start: shorthand("window", slowStart).optional().describe("Ramps up a host that is new or back."),
    spill_factor: decimal(0.01, 1000)
      .optional()
      .describe(
        "A priority keeps its available share times this, and spills the rest; all of it unless given.",
      ),
    panic: shorthand("threshold", panic).optional().describe("What to do when too few hosts are available."),
    protocol: choice(["http1", "http2", "auto", "client"])
      .prefault("http1")
      .describe("What hosts speak. `auto` asks https hosts by ALPN; `client` follows each request."),
    tls: upstreamTls.optional().describe("How https hosts are verified, and what weir shows them."),
    credentials: credentials.optional().describe("What weir signs in to this upstream with."),
    connect_timeout: positiveDuration.prefault("5s").describe("Time to connect, with the TLS handshake."),
    keep_alive: positiveDuration.prefault("1m").describe("How long an idle connection is kept."),
    max_requests: integer(0)
      .prefault(1024)
      .describe("Requests and streams at once; more get an instant 503."),
    max_connections: integer(1)
      .optional()
      .describe("HTTP/1.1 connections in use at once; more requests wait."),
    max_pending: integer(0)
      .prefault(1024)
      .describe("Requests that may wait for one; more get an instant 503."),
    pending_timeout: positiveDuration.prefault("30s").describe("The longest such wait, which ends in a 503."),
    dns: dns.prefault({}).describe("How host names are resolved."),
    outlier: switchable(outlier).prefault(true).describe("Ejection of failing hosts."),
    health_check: shorthand("path", healthCheck).optional().describe("Active checks of each host."),
    retry_budget: retryBudget.prefault({}).describe("The most that retries may add to this upstream's load."),
    concurrent_retries: shorthand("floor", concurrentRetries)
      .optional()
      .meta(ENVOY_ONLY)
      .describe("A cap on retries under way at once, in place of `retry_budget`."),
  })
  .refine(({ tls, hosts }) => tls === undefined || hosts.every(({ address }) => address.tls), {
    path: ["tls"],
    error: "would leave some hosts in clear text: write each host as https://host:port",
  });

export type DnsConfig = z.output<typeof dns>;
export type SlowStartConfig = z.output<typeof slowStart>;
export type UpstreamConfig = z.output<typeof upstream>;
