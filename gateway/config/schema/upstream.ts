import { z } from "zod";
import { origin } from "./addresses.ts";
import { outlier } from "./outlier.ts";
import { choice, integer, list, percent, positiveDuration, shorthand, switchable } from "./values.ts";

const host = z.strictObject({
  address: origin.describe("host:port or a URL; a name stands for all its addresses."),
  weight: integer(1, 1_000_000).prefault(1).describe("This host's share of requests."),
});

const dns = z.strictObject({
  refresh: positiveDuration.prefault("5s").describe("How often names are looked up again."),
  timeout: positiveDuration.prefault("5s").describe("When a look-up counts as failed."),
  family: choice(["prefer_v4", "prefer_v6", "v4", "v6", "all"])
    .prefault("prefer_v4")
    .describe("Which of a name's addresses become hosts."),
});

const retryBudget = z.strictObject({
  percent: percent.prefault(20).describe("Retries allowed, as a share of the requests in the window."),
  floor: integer(0).prefault(10).describe("Retries allowed in the window on top of that."),
  window: positiveDuration.prefault("10s").describe("How far back the budget counts."),
});

export const upstream = z.strictObject({
  hosts: list(shorthand("address", host), 1).describe("The servers that answer for this upstream."),
  balance: choice(["round_robin", "least_request", "random"])
    .prefault("round_robin")
    .describe("How a host is picked."),
  connect_timeout: positiveDuration.prefault("5s").describe("Time to connect, with the TLS handshake."),
  keep_alive: positiveDuration.prefault("60s").describe("How long an idle connection is kept."),
  max_requests: integer(1).prefault(1024).describe("Requests and streams at once; more get an instant 503."),
  dns: dns.prefault({}).describe("How host names are resolved."),
  outlier: switchable(outlier).prefault(true).describe("Ejection of failing hosts."),
  retry_budget: retryBudget.prefault({}).describe("The most that retries may add to this upstream's load."),
});

export type HostConfig = z.output<typeof host>;
export type DnsConfig = z.output<typeof dns>;
export type RetryBudgetConfig = z.output<typeof retryBudget>;
export type UpstreamConfig = z.output<typeof upstream>;
