import { z } from "zod";
import { headerMap, headerValue, method, path } from "./http.ts";
import { flag, integer, list, positiveDuration, scalar, shorthand, switchable, text } from "./values.ts";

/** Both ends are included. */
export interface StatusRange {
  from: number;
  to: number;
}

const statusRange = scalar("a status or a range", (text): StatusRange => {
  const bounds = text.replace(/^([1-5])xx$/i, (_, digit) => `${digit}00-${digit}99`);
  const [, from, to = from] = /^([1-5]\d\d)(?:\s*-\s*([1-5]\d\d))?$/.exec(bounds) ?? [];
  if (Number(from) <= Number(to)) return { from: Number(from), to: Number(to) };
  throw new Error(`expected a status such as 200, 2xx or 200-399, got "${text}"`);
});

const grpc = z.strictObject({
  service: text.prefault("").describe("The service to ask about; the whole server unless given."),
});

export const healthCheck = z
  .strictObject({
    path: path.optional().describe("What to request. Without it or `grpc`, a check only connects."),
    grpc: switchable(shorthand("service", grpc))
      .optional()
      .describe("Ask by grpc.health.v1; only `SERVING` passes."),
    method: method.prefault("GET").describe("The request's method."),
    host: headerValue.optional().describe("The `Host` to send; the host's own name unless given."),
    headers: headerMap.prefault({}).describe("More headers to send."),
    port: integer(1, 65535).optional().describe("Where to check, if not on the port that takes requests."),
    expect: list(statusRange, 1).prefault(["2xx"]).describe("Statuses that pass: `200`, `2xx` or `200-399`."),
    tolerate: list(statusRange)
      .prefault(["100-599"])
      .describe(
        "Failing statuses that count towards `unhealthy_threshold`; any other fails the host at once.",
      ),
    interval: positiveDuration.prefault("5s").describe("From the end of one check to the start of the next."),
    timeout: positiveDuration.prefault("2s").describe("When a check counts as failed."),
    unhealthy_threshold: integer(1).prefault(2).describe("Failed checks in a row that take a host out."),
    healthy_threshold: integer(1).prefault(2).describe("Passed checks in a row that bring it back."),
    start_unhealthy: flag.prefault(false).describe("A new host gets no requests until a check has passed."),
    restore_ejected: flag.prefault(false).describe("A passed check also ends an ejection."),
  })
  .refine((config) => !config.grpc || config.path === undefined, 'give only one of "path" and "grpc"');

export type HealthCheckConfig = z.output<typeof healthCheck>;
