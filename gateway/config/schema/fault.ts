import { z } from "zod";
import { status } from "./http.ts";
import { match } from "./match.ts";
import { integer, percent, positiveDuration } from "./values.ts";

export const fault = z.strictObject({
  delay: positiveDuration.optional().describe("Hold a request for this long."),
  delay_percent: percent.prefault(100).describe("The share of requests to hold."),
  abort: status.optional().describe("Answer with this status, in place of the upstream."),
  abort_percent: percent.prefault(100).describe("The share of requests to answer so."),
  when: match.optional().describe("Only requests that match this."),
  max_active: integer(0).optional().describe("Faults at once; further requests pass unharmed."),
});

export type FaultConfig = z.output<typeof fault>;
