import type { RateLimitConfig } from "../../config/schema/rate-limit.ts";
import type { HeaderList } from "../../core/headers.ts";
import type { Limiter } from "./limiters.ts";

/** Tells a client its quota: the tokens left, and the time until another returns. */
export type Adviser = (headers: HeaderList, left: number, nextTokenMs: number) => void;

export function adviser(
  { name, config, rate }: Limiter,
  style: NonNullable<RateLimitConfig["advice"]>,
): Adviser {
  if (style === "none") return () => {};
  if (style === "x_ratelimit") {
    return (headers, left, nextTokenMs) => {
      const reset = left > 0 ? 0 : Math.floor(nextTokenMs / 1000);
      headers.push(
        "x-ratelimit-limit",
        `${rate.burst}`,
        "x-ratelimit-remaining",
        `${left}`,
        "x-ratelimit-reset",
        `${reset}`,
      );
    };
  }
  const id = JSON.stringify(name.replace(/[^\x20-\x7e]/g, "_"));
  // The IETF headers give the window in whole seconds, so the quota is scaled to match.
  const seconds = Math.max(1, Math.ceil(config.per / 1000));
  const policy = `${id};q=${Math.floor((config.requests * seconds * 1000) / config.per)};w=${seconds}`;
  return (headers, left, nextTokenMs) => {
    headers.push(
      "ratelimit-policy",
      policy,
      "ratelimit",
      `${id};r=${left};t=${Math.ceil(nextTokenMs / 1000)}`,
    );
  };
}
