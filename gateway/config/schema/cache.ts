import { z } from "zod";
import { headerName } from "./http.ts";
import { duration, flag, list, size } from "./values.ts";

export const cache = z.strictObject({
  ttl: duration.prefault(0).describe("How long a reply is fresh when the upstream does not say."),
  stale_if_error: duration
    .prefault(0)
    .describe("How long past its freshness a reply may stand in for a failure, unless the upstream says."),
  stale_while_revalidate: duration
    .prefault(0)
    .describe(
      "How long past its freshness a reply is served while it is refreshed, unless the upstream says.",
    ),
  max_body: size.prefault("1MiB").describe("The largest body that is stored; larger ones stream through."),
  vary: list(headerName)
    .prefault([])
    .describe("Request headers that change the reply, besides those that the upstream names in `Vary`."),
  per_user: flag
    .prefault(false)
    .describe("Also store private replies to requests with credentials, each for those credentials alone."),
});

export const cacheStore = z.strictObject({
  max_size: size
    .refine((bytes) => bytes >= 1024 && Number.isSafeInteger(bytes), "expected a size of 1KiB or more")
    .prefault("64MiB")
    .describe("Memory for all routes' stored replies; the least recently used go first."),
});

export type CacheConfig = z.output<typeof cache>;
