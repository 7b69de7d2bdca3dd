import type { HeaderList } from "../../proxy/headers.ts";
import type { Limiter } from "./limiters.ts";

/** Writes the IETF `RateLimit` headers: the tokens left, and the seconds until another returns. */
export function adviser({
  name,
  config,
}: Limiter): (headers: HeaderList, left: number, nextTokenMs: number) => void {
  const id = JSON.stringify(name.replace(/[^\x20-\x7e]/g, "_"));
  // The window is whole seconds, so the quota is scaled to match.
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
