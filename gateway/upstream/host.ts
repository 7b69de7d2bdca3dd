import { formatAddress } from "../config/schema/addresses.ts";
import { Standing } from "./outlier/standing.ts";
import type { Endpoint } from "./transport/dial.ts";
import type { Transport } from "./transport/transport.ts";

/** One address of an upstream. It lives through reloads and look-ups for as long as it is listed. */
export class Host {
  readonly endpoint: Endpoint;
  /** How metrics, logs and events name it. */
  readonly label: string;
  /** Its own name, as a `Host` header. */
  readonly authority: string;
  readonly standing = new Standing();
  transport: Transport;
  weight = 1;
  inFlight = 0;
  /** Whether its latest verdict was a success. */
  answering = false;

  constructor(endpoint: Endpoint, transport: Transport) {
    const { name, port, tls } = endpoint;
    this.endpoint = endpoint;
    this.transport = transport;
    this.label = labelOf(endpoint);
    this.authority = formatAddress({ host: name, port }).replace(tls ? /:443$/ : /:80$/, "");
  }
}

export function labelOf({ address, port }: Endpoint): string {
  return formatAddress({ host: address, port });
}
