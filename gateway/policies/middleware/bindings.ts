/** A public type. It imports nothing, so that users' programs compile without Node's types. */

/** What middleware finds in `c.env`. */
export interface MiddlewareBindings {
  readonly requestId: string;
  readonly route: string;
  /** The name that the route's `auth` has proved. */
  readonly caller: string | undefined;
  /** Path and query as the host will get them, before any rewrite. `c.req.url` is tidied. */
  readonly target: string;
  /** Adds an attribute to the request's log line and span. */
  annotate(name: string, value: string | number | boolean): void;
  /** As much of Node's request as `getConnInfo` reads. The address is the client's, seen through trusted proxies. */
  readonly incoming: {
    readonly socket: {
      readonly remoteAddress: string;
      readonly remotePort: number | undefined;
      readonly remoteFamily: "IPv4" | "IPv6";
    };
  };
}
