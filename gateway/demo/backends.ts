/** The servers behind the demo's gateway. They know nothing of weir, so they can run anywhere. */
import { once } from "node:events";
import { createServer, type ServerResponse } from "node:http";
import type { AddressInfo } from "node:net";
import type { Clock } from "../clock.ts";
import { type Address, formatAddress } from "../config/schema/addresses.ts";

export const STABLE_PATH = "/stable-data";
export const UNSTABLE_PATH = "/unstable-data";
export const FAIL_ONE_IN = 5;

const ITEMS = [
  { id: 1, river: "Thames", level: 4.38 },
  { id: 2, river: "Severn", level: 2.07 },
];

export interface Backend {
  readonly name: string;
  readonly address: string;
  /** While set, every request gets a 503. */
  failing: boolean;
  close(): Promise<void>;
}

export interface Backends {
  readonly hosts: readonly [Backend, Backend, Backend];
  readonly staging: Backend;
  close(): Promise<void>;
}

function reply(response: ServerResponse, status: number, name: string, body: object): void {
  response.writeHead(status, { "content-type": "application/json", "x-served-by": name });
  response.end(`${JSON.stringify(body)}\n`);
}

async function startBackend(
  name: string,
  at: Address,
  clock: Clock,
  flakes: () => boolean,
): Promise<Backend> {
  const server = createServer((request, response) => {
    const [path] = (request.url ?? "").split("?");
    if (backend.failing || (path === UNSTABLE_PATH && flakes())) {
      reply(response, 503, name, { error: "try again later" });
    } else if (path === STABLE_PATH || path === UNSTABLE_PATH) {
      reply(response, 200, name, { items: ITEMS, timestamp: new Date(clock.wall()).toISOString() });
    } else {
      reply(response, 404, name, { error: "not found", try: [STABLE_PATH, UNSTABLE_PATH] });
    }
  });
  await once(server.listen(at.port, at.host), "listening");
  const backend: Backend = {
    name,
    address: formatAddress({ host: at.host, port: (server.address() as AddressInfo).port }),
    failing: false,
    async close() {
      server.close().closeAllConnections();
      await once(server, "close");
    },
  };
  return backend;
}

/** Three hosts and staging, on ports that count up from `first`; on free ones when its port is 0. */
export async function startBackends(
  clock: Clock,
  first: Address = { host: "127.0.0.1", port: 0 },
): Promise<Backends> {
  // One count for all hosts: a retry then never meets a second flake, and only the script ejects a host.
  let unstableRequests = 0;
  const flakes = (): boolean => ++unstableRequests % FAIL_ONE_IN === 0;

  const started: Backend[] = [];
  const close = async (): Promise<void> => {
    await Promise.all(started.splice(0).map((backend) => backend.close()));
  };
  const start = async (name: string, flaky: () => boolean): Promise<Backend> => {
    const port = first.port === 0 ? 0 : first.port + started.length;
    const backend = await startBackend(name, { host: first.host, port }, clock, flaky);
    started.push(backend);
    return backend;
  };

  try {
    return {
      hosts: [await start("alder", flakes), await start("birch", flakes), await start("cedar", flakes)],
      staging: await start("staging", () => false),
      close,
    };
  } catch (error) {
    await close();
    throw error;
  }
}
