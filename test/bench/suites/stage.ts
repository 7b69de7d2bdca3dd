import type { Setup } from "../contenders/contender.ts";
import { scoped } from "../harness/scope.ts";
import type { Options } from "../options.ts";
import { type Origin, startOrigin } from "../servers/origin.ts";

/** Runs `work` with nginx up as the upstream, and as the collector when tracing is on. */
export function withOrigin(
  options: Options,
  work: (setup: Setup, origin: Origin) => Promise<void>,
  hostCount = 1,
): Promise<void> {
  return scoped(async (scope) => {
    const origin = await startOrigin(scope, hostCount);
    await work({ hosts: origin.hosts, collector: options.tracing ? origin.url : undefined }, origin);
  });
}
