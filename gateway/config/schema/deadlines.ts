import { z } from "zod";
import { duration, flag } from "./values.ts";

const offset = duration
  .prefault(0)
  .describe("Taken off `grpc-timeout`, so that weir answers before the client gives up.");

export const deadline = z.strictObject({
  after: duration.prefault(0).describe("From the start of a request to the end of its reply; 0 is off."),
  grpc_max: duration
    .optional()
    .describe("A `grpc-timeout` takes the place of `after`, up to this; 0 is no cap."),
  grpc_offset: offset,
  announce: flag.prefault(true).describe("Send the deadline to gRPC hosts as `grpc-timeout`."),
});

export const grpcTimeout = z.strictObject({
  max: duration.describe("The cap, which also serves for a call that states none; 0 is no cap."),
  offset,
});

export type DeadlineConfig = z.output<typeof deadline>;
export type GrpcTimeoutConfig = z.output<typeof grpcTimeout>;
