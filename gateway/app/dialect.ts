import type { Call, ProxyRequest } from "../core/call.ts";
import type { HeaderList } from "../core/headers.ts";
import type { Reply } from "../core/reply.ts";
import type { ClientStream } from "../server/stream.ts";
import type { Arrival } from "./forwarded.ts";

/** How the gateway presents itself at a listener: the headers that it adds, and its own replies. */
export interface Dialect {
  readonly hostHeader: ProxyRequest["hostHeader"];
  /** False refuses HTTP/1.0. With `needsHost`, so does the lack of a `Host` and a default for it. */
  readonly http10: false | { readonly defaultHost: string | undefined; readonly needsHost?: boolean };
  /** Whether clients get an upstream's interim replies. */
  readonly passesInterim: boolean;
  /** Whether the trailers of an HTTP/1.1 request are left behind. */
  readonly dropsTrailers?: boolean;
  /** What every request is said to have come by, whatever its connection. */
  readonly scheme?: "http" | "https" | undefined;
  /** Ends a gRPC call when its `grpc-timeout` has passed, and with a status where it can if its reply breaks off. */
  readonly keepsDeadlines?: boolean;
  /** Whether a head is ill-formed in a way that weir itself would let pass. */
  refusesHead?(sent: HeaderList): boolean;
  /** In place of weir's own way to do a listener's `paths.normalize`. Undefined refuses the path. */
  normalizePath?(path: string): string | undefined;
  /** Edits a request's headers in place, and says which request it is and whose. */
  greet(
    headers: HeaderList,
    arrival: Arrival,
    sent: Pick<ClientStream, "headers" | "scheme">,
  ): { id: string; client: string; statedScheme?: string };
  /** Whether a routed request may go on. `websocket` is what its route or listener says, if either does. */
  allowsUpgrade(call: Call, websocket: boolean | undefined): boolean;
  /** The last step before the client. It gives the gateway's own failures their body. */
  finish(reply: Reply, call: Call): Reply;
}
