/** A host inside the harness, for behaviour that nginx cannot act out. */
import { once } from "node:events";
import { createServer, type RequestListener } from "node:http";
import { freePort, LOOPBACK } from "../harness/ports.ts";
import type { Scope } from "../harness/scope.ts";
import { KIB } from "../load/workloads.ts";

export const SMALL_REPLY = Buffer.alloc(KIB, "x");

export interface ScriptedHost {
  address: string;
  /** Breaks its connections and refuses new ones, as a crashed process does. */
  die(): void;
  revive(): Promise<void>;
}

export async function startScriptedHost(scope: Scope, answer: RequestListener): Promise<ScriptedHost> {
  const port = await freePort();
  const server = createServer({ keepAliveTimeout: 300_000 }, answer);
  const host: ScriptedHost = {
    address: `${LOOPBACK}:${port}`,
    die: () => server.close().closeAllConnections(),
    revive: async () => {
      await once(server.listen(port, LOOPBACK), "listening");
    },
  };
  await host.revive();
  scope.defer(host.die);
  return host;
}
