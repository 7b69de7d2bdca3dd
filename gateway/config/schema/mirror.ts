import { z } from "zod";
import { headerEdits, headerValue, method } from "./http.ts";
import { integer, list, name, percent, positiveDuration } from "./values.ts";

export const mirror = z.strictObject({
  upstream: name.describe("The upstream that gets the copies."),
  percent: percent.prefault(100).describe("The share of requests to copy."),
  methods: list(method, 1).optional().describe("Copy only these methods. A copied write is a real write."),
  host: headerValue.optional().describe("The `Host` of copies."),
  headers: headerEdits.optional().describe("Edits to the headers of copies."),
  max_in_flight: integer(1).prefault(100).describe("Copies at once; more are dropped and counted."),
  timeout: positiveDuration.prefault("15s").describe("Time for a copy's whole reply."),
});

export type MirrorConfig = z.output<typeof mirror>;
