import type { Message, Part } from "../reader/message.ts";

/** What filters ask of a route that goes upstream. */
export interface Forwarding {
  cluster: string | undefined;
  rateLimits: Message[];
  hostRateLimits: Message[];
  includesHostLimits: boolean;
}

/** A filter's config, read once; it gives the guard's settings for each route that it applies to. */
export type Settings = (forwarding: Forwarding | undefined) => Part[];
