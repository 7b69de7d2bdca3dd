import { flag } from "./values.ts";

export const telemetryKeys = {
  access_log: flag.prefault(true).describe("One log line per request, on standard output."),
};
