import type { MirrorConfig } from "../../config/schema/mirror.ts";
import type { ProxyRequest } from "../../core/call.ts";
import { getHeader } from "../../core/headers.ts";
import type { UpstreamCall, UpstreamHandler, UpstreamPolicy } from "../../upstream/call.ts";
import type { Upstream } from "../../upstream/upstream.ts";
import { Comparer } from "./comparer.ts";
import { Copier } from "./copier.ts";
import { copyMaker } from "./copy-request.ts";
import type { MirrorOptions } from "./options.ts";

/**
 * Sends copies of requests to another upstream. A copy leaves only once its body is whole,
 * so production never waits for it and staging never sees half.
 */
export function mirror(config: MirrorConfig, send: UpstreamHandler, options: MirrorOptions): UpstreamPolicy {
  const { random, records } = options;
  const copyOf = copyMaker(config, options);
  const destinationOf = destinations(config, options);
  const copier = new Copier(config, send, options);
  const compared = options.comparisons.of(config);
  const comparer = compared && new Comparer(compared, config, copier, send, options);

  function isChosen({ request: { method, upgrade }, upstream }: UpstreamCall): boolean {
    if (upgrade !== undefined || !(random() * 100 < config.percent)) return false;
    if (config.methods !== undefined && !config.methods.includes(method) && !config.methods.includes("*"))
      return false;
    return !options.needsPrimary || (upstream.refusal() ?? "overloaded") === "overloaded";
  }

  return (next) => (call) => {
    const { exchange, request } = call;
    const upstream = isChosen(call) ? destinationOf(request) : undefined;
    const reply = next(call);
    if (upstream === undefined) return reply;

    exchange.mirrors = [...(exchange.mirrors ?? []), upstream.name];
    const copyRequest = { exchange, upstream, request: copyOf(call) };
    const start = comparer?.begin(call, reply, copyRequest) ?? (() => copier.copy(copyRequest));
    const run = (): void => void start().catch((error: unknown) => records.events.fault(error));
    if (request.body === undefined) run();
    else request.body.whenSettled(run);
    return reply;
  };
}

function destinations(
  { upstream, upstream_header }: MirrorConfig,
  { upstreams }: MirrorOptions,
): (request: ProxyRequest) => Upstream | undefined {
  if (upstream_header === undefined) {
    const fixed = upstreams.get(upstream ?? "");
    return () => fixed;
  }
  const byName = new Map([...upstreams].map((each) => [each.name, each]));
  return ({ headers }) => byName.get(getHeader(headers, upstream_header)?.split(", ")[0] ?? "");
}
