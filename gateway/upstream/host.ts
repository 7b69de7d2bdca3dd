import { formatAddress } from "../config/schema/addresses.ts";
import type { Health } from "./health/health.ts";
import { OutlierState } from "./outlier/state.ts";
import { ConnectionCounts } from "./transport/counts.ts";
import type { ConnectionSettings, Dialing, Endpoint } from "./transport/dial.ts";
import { transportFor } from "./transport/protocols.ts";
import type { Transport } from "./transport/transport.ts";

/** One address of an upstream. It lives through reloads and look-ups for as long as it is listed. */
export class Host {
  /** How metrics, logs and events name it. */
  readonly label: string;
  readonly endpoint: Endpoint;
  /** Its own name, as a `Host` header. */
  readonly authority: string;
  readonly outlier = new OutlierState();
  readonly health: Health;
  readonly connections: ConnectionCounts;
  dialing: Dialing;
  transport: Transport;
  weight = 1;
  priority = 0;
  healthPort: number | undefined;
  inFlight = 0;
  /** Out for maintenance, by an operator or by `weight: 0`. */
  drained = false;
  /** When it last became available; undefined while it is not. */
  availableSince: number | undefined;
  /** Whether its latest verdict was a success. */
  answering = false;

  constructor(label: string, endpoint: Endpoint, settings: ConnectionSettings, health: Health) {
    const { name, port, tls } = endpoint;
    this.label = label;
    this.endpoint = endpoint;
    this.authority = formatAddress({ host: name, port }).replace(tls ? /:443$/ : /:80$/, "");
    this.health = health;
    this.connections = new ConnectionCounts(settings.counts);
    this.dialing = { ...settings, endpoint, counts: this.connections };
    this.transport = transportFor(this.dialing);
  }

  /** Neither drained, ejected nor kept out by health checks. */
  get available(): boolean {
    return !this.drained && this.outlier.ejection === undefined && this.health.state === "healthy";
  }

  /** Running requests finish on the connections that they have. */
  redial(settings: ConnectionSettings): void {
    this.transport.close();
    this.dialing = { ...settings, endpoint: this.endpoint, counts: this.connections };
    this.transport = transportFor(this.dialing);
  }
}
