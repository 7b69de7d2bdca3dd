import type { Handler, Policy } from "../core/call.ts";
import type { HostRequest } from "./host-request.ts";
import type { Upstream } from "./upstream.ts";

/** A call once its route has chosen an upstream. */
export interface UpstreamCall extends HostRequest {
  readonly upstream: Upstream;
  /** Tells apart the shares of a split, which may ask one upstream for different versions. */
  readonly share?: number | undefined;
  /** When the route's timeout runs out, in working time; Infinity until the request has ended. */
  readonly deadline: { readonly at: number };
}

export type UpstreamHandler = Handler<UpstreamCall>;
export type UpstreamPolicy = Policy<UpstreamCall>;

export const NO_DEADLINE: UpstreamCall["deadline"] = { at: Infinity };
