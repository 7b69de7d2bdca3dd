/** Whether the gateway can open a connection to each of its hosts. Nothing is sent, and no host is judged by it. */
import type { Cause } from "../../core/causes.ts";
import type { Host } from "../../upstream/host.ts";
import { dial } from "../../upstream/transport/dial.ts";
import { type AdminApp, adminApp } from "../app.ts";
import type { Control } from "../control.ts";

export interface ConnectView {
  /** How many hosts there are, of which the first MAX_HOSTS were tried. */
  total: number;
  hosts: { upstream: string; host: string; cause: Cause | undefined; error: string | undefined }[];
}

/** They are all tried at once, so this also bounds the sockets. */
const MAX_HOSTS = 256;
const MAX_CONNECT_MS = 5000;

function connect(upstream: string, { label, dialing }: Host): Promise<ConnectView["hosts"][number]> {
  const connectTimeout = Math.min(dialing.connectTimeout, MAX_CONNECT_MS);
  return new Promise((resolve) => {
    const socket = dial({ ...dialing, connectTimeout, counts: undefined }, {}, (error) => {
      socket.destroy();
      resolve({ upstream, host: label, cause: error?.failure, error: error?.message });
    });
  });
}

export function connectApi({ services }: Control): AdminApp {
  async function connectAll(): Promise<ConnectView> {
    const all = [...services.upstreams].flatMap(({ name, hosts }) => hosts.map((host) => ({ name, host })));
    const tried = all.slice(0, MAX_HOSTS).map(({ name, host }) => connect(name, host));
    return { total: all.length, hosts: await Promise.all(tried) };
  }

  // Callers that overlap share a round.
  let round: Promise<ConnectView> | undefined;
  return adminApp().post("/api/connect", async (c) => {
    round ??= connectAll().finally(() => {
      round = undefined;
    });
    return c.json(await round);
  });
}
