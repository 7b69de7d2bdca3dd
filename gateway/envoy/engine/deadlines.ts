/** Envoy's two ways to act on `grpc-timeout`: as the stream's deadline, or, the older, as the route's timeout. */
import type { DeadlineConfig, GrpcTimeoutConfig } from "../../config/schema/deadlines.ts";
import type { RouteConfig } from "../../config/schema/route.ts";
import type { Policy } from "../../core/call.ts";
import { formatGrpcTimeout, grpcTimeoutIn } from "../../core/grpc.ts";
import { type HeaderList, setHeader } from "../../core/headers.ts";
import type { UpstreamHandler } from "../../upstream/call.ts";

/** Envoy rounds up to whole milliseconds. */
function askedMs(headers: HeaderList): number | undefined {
  const ms = grpcTimeoutIn(headers);
  return ms && Math.ceil(ms);
}

/** It runs before any filter, so a gRPC-Web call has the deadline but keeps its header. */
export function streamDeadline({ after, grpc_max, grpc_offset, announce }: DeadlineConfig): Policy {
  function allowedMs(headers: HeaderList): number | undefined {
    const asked = grpc_max === undefined ? undefined : askedMs(headers);
    if (asked === undefined) return after || undefined;
    return Math.max(0, Math.min(asked, grpc_max || Infinity) - grpc_offset);
  }

  return (next) => (call) => {
    const ms = allowedMs(call.request.headers);
    if (ms === undefined) return next(call);
    call.delivery?.endAfter(ms);
    if (!announce || call.exchange.grpc === undefined) return next(call);
    const headers = [...call.request.headers];
    setHeader(headers, "grpc-timeout", formatGrpcTimeout(ms));
    return next({ ...call, request: { ...call.request, headers } });
  };
}

/** Runs the route as `build` makes it; a gRPC call gets a chain with the timeout that it asks for. */
export function withGrpcTimeout(
  route: RouteConfig,
  build: (route: RouteConfig) => UpstreamHandler,
): UpstreamHandler {
  const usual = build(route);
  const config = route.grpc_timeout;
  if (config === undefined) return usual;
  const capped = build({ ...route, timeout: config.max });
  return (call) => {
    if (call.exchange.grpc === undefined) return usual(call);
    const timeout = timeoutFor(askedMs(call.request.headers), config);
    return (timeout === config.max ? capped : build({ ...route, timeout }))(call);
  };
}

function timeoutFor(asked: number | undefined, { max, offset }: GrpcTimeoutConfig): number {
  return asked ? Math.min(asked > offset ? asked - offset : asked, max || Infinity) : max;
}
