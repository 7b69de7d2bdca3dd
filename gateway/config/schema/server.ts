import { z } from "zod";
import { listenAddress, network } from "./addresses.ts";
import { integer, list, name, shorthand, size } from "./values.ts";

const listener = z.strictObject({
  name: name.optional().describe("What `match.listener` calls it; its address unless given."),
  address: listenAddress.describe("host:port."),
});

const limits = z.strictObject({
  max_headers: integer(1, 10_000).prefault(200).describe("Header lines in one request; more get a 431."),
  max_held_bytes: size.prefault("256MiB").describe("All bodies held for retries and mirroring together."),
});

export const serverKeys = {
  listen: listenAddress.optional().describe("Where clients connect; 127.0.0.1:10000 unless given."),
  listeners: list(shorthand("address", listener), 1)
    .optional()
    .describe("Several listeners, in place of `listen`."),
  admin: z
    .preprocess<unknown, z.ZodNullable<typeof listenAddress>, string | number | false>(
      (value) => (value === false ? null : value),
      listenAddress.nullable(),
    )
    .prefault("127.0.0.1:9901")
    .describe("Where metrics, the console and the API are served; `false` for nowhere."),
  trusted_proxies: list(network).prefault([]).describe("Peers whose `X-Forwarded-*` headers are believed."),
  limits: limits.prefault({}).describe("Bounds on what clients can make weir hold."),
};

export type ListenerConfig = z.output<typeof listener> & { name: string };
export type LimitsConfig = z.output<typeof limits>;
