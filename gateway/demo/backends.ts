/** The servers behind the demo's gateway. */

import type { Address } from "../config/schema/addresses.ts";
import type { Clock } from "../core/clock.ts";
import { accountPages, productionPages, stagingPages, type Troubles, weatherPages } from "./pages.ts";
import { type Handler, type Server, startServer } from "./server.ts";

export interface Backends {
  readonly hosts: readonly [Server, Server, Server];
  readonly staging: Server;
  readonly weather: Server;
  readonly accounts: Server;
  readonly troubles: Troubles;
  readonly all: readonly Server[];
  /** Starts one more server, which closes with the others. */
  add(name: string, pages: Record<string, Handler>): Promise<Server>;
  close(): Promise<void>;
}

/** On ports that count up from `first`; on free ones when its port is 0. */
export async function startBackends(
  clock: Clock,
  first: Address = { host: "127.0.0.1", port: 0 },
): Promise<Backends> {
  const all: Server[] = [];
  const close = async (): Promise<void> => {
    await Promise.all(all.splice(0).map((server) => server.close()));
  };
  const add = async (name: string, pages: Record<string, Handler>): Promise<Server> => {
    try {
      const port = first.port === 0 ? 0 : first.port + all.length;
      const server = await startServer(name, { host: first.host, port }, pages);
      all.push(server);
      return server;
    } catch (error) {
      await close();
      throw error;
    }
  };

  const troubles = { historyFails: false, stalls: 0, tokenVersion: 1 };
  const production = productionPages(clock, troubles);
  return {
    hosts: [await add("alder", production), await add("birch", production), await add("cedar", production)],
    staging: await add("staging", stagingPages(clock)),
    weather: await add("sky", weatherPages()),
    accounts: await add("vault", accountPages(troubles)),
    troubles,
    all,
    add,
    close,
  };
}
