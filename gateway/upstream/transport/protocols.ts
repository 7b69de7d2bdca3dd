import type { Dialing } from "./dial.ts";
import { Http1Pool } from "./http1-pool.ts";
import { Http2Pool } from "./http2-pool.ts";
import type { Transport } from "./transport.ts";

export function transportFor(dialing: Dialing): Transport {
  // In clear text there is no handshake in which to ask.
  const onlyHttp1 = dialing.protocol === "http1" || (dialing.protocol === "auto" && !dialing.endpoint.tls);
  const http1 = new Http1Pool(dialing);
  return onlyHttp1 ? http1 : new Http2Pool(dialing, http1);
}
