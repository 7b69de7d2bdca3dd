import { once } from "node:events";
import { connect, createServer, type Socket } from "node:net";
import { pipeline } from "node:stream";
import { createServer as createTlsServer } from "node:tls";
import { expect, it } from "vitest";
import { weir as program } from "../cli/program.ts";
import { serve } from "../support/backend.ts";
import { authority, saveFiles } from "../support/certificates.ts";
import { describeWith } from "../support/needs.ts";
import {
  describeStores,
  flood,
  freePort,
  pair,
  replica,
  type Store,
  startServer,
  storeIs,
} from "./limit-stores.ts";

const LIMIT = { requests: 10, per: "1d", shared: true };

function join(socket: Socket, { host, port }: Store) {
  pipeline(socket, connect(port, host), socket, () => {});
}

/** An address that moves, as a name or a Service does: open connections stay where they are. */
async function movingAddress(store: Store) {
  const route = { store, connections: 0 };
  const server = createServer((socket) => {
    route.connections++;
    join(socket, route.store);
  });
  return Object.assign(route, { address: (await serve(server)).address });
}

describeStores("a store that refuses to write", (startStore) => {
  it.each([
    [
      "is now a replica",
      "READONLY",
      (old: Store, next: Store) => old.call("REPLICAOF", next.host, next.port),
    ],
    ["is full", "OOM", (old: Store) => old.call("CONFIG", "SET", "maxmemory", 1)],
    [
      "lost its replicas",
      "NOREPLICAS",
      (old: Store) => old.call("CONFIG", "SET", "min-replicas-to-write", 1),
    ],
  ])("is left for the one that its address leads to, when it %s", async (_, code, harm) => {
    const [old, next] = [await startStore(), await startStore()];
    const front = await movingAddress(old);
    const both = await pair(front.address, LIMIT);
    await harm(old, next);
    front.store = next;
    for (const weir of both) {
      expect((await weir.send()).status).toBe(200);
      expect(weir.eventsOf("limit_store_down")).toMatchObject([{ error: expect.stringContaining(code) }]);
      await weir.clock.advance(1000);
      await storeIs(weir, 1);
    }
    expect([await flood(both[0], 6), await flood(both[1], 6)]).toEqual([
      { admitted: 6, refused: 0 },
      { admitted: 4, refused: 2 },
    ]);
  });

  it("gets one new connection a second, and is reported once", async () => {
    const store = await startStore({ flags: ["--min-replicas-to-write", "1"] });
    const front = await movingAddress(store);
    const weir = await replica(front.address, LIMIT);
    for (const attempt of [1, 2, 3]) {
      await expect.poll(() => store.call("INFO", "errorstats")).toContain(`NOREPLICAS:count=${attempt}`);
      await expect.poll(() => weir.clock.pending()).not.toContain(50);
      expect(front.connections).toBe(attempt);
      await weir.clock.advance(1000);
    }
    expect(weir.eventsOf("limit_store_down")).toHaveLength(1);
    expect(weir.eventsOf("limit_store_up")).toEqual([]);
  });

  it("is reported even if it was already down for another reason", async () => {
    const { child, port, address } = await startStore();
    const [weir] = await pair(address, LIMIT);
    child.kill("SIGKILL");
    await once(child, "exit");
    await storeIs(weir, 0);
    await startStore({ port, flags: ["--maxmemory", "1"] });
    await expect
      .poll(() => weir.eventsOf("limit_store_down").slice(1))
      .toMatchObject([{ error: expect.stringContaining("OOM") }]);
  });
});

describeWith(["valkey-server"], "a store behind TLS", ({ "valkey-server": valkey }) => {
  /** As at a provider, a front ends TLS. weir has its own process, since only one that starts reads a new authority. */
  async function reach(scheme: string, host: string, certifiedAs: string) {
    const store = await startServer(valkey);
    const { ca, issue } = authority();
    const names: unknown[] = [];
    const front = createTlsServer(issue(certifiedAs), (socket) => {
      names.push(socket.servername);
      join(socket, store);
    });
    const url = `${scheme}://${host}:${(await serve(front)).port}`;
    const config = {
      listen: "127.0.0.1:0",
      admin: "127.0.0.1:0",
      limit_store: { url, timeout: "1m" },
      routes: { respond: {}, rate_limit: LIMIT },
    };
    const folder = saveFiles({ "ca.pem": ca, "weir.yaml": JSON.stringify(config) });
    const { output } = program(["-c", `${folder}/weir.yaml`], { NODE_EXTRA_CA_CERTS: `${folder}/ca.pem` });
    await expect.poll(() => output.stdout + output.stderr, { timeout: 50_000 }).toContain("limit_store_");
    return { names, log: output.stdout + output.stderr };
  }

  it.each([
    ["rediss", "localhost", "localhost"],
    ["valkeys", "localhost", "localhost"],
    ["rediss", "127.0.0.1", false],
  ])("at %s://%s gets %s as SNI", async (scheme, host, name) => {
    const { names, log } = await reach(scheme, host, host);
    expect(log).toContain("limit_store_up");
    expect(names).toEqual([name]);
  });

  it("is refused if its certificate has another name", async () => {
    expect((await reach("rediss", "localhost", "other.test")).log).toContain("ERR_TLS_CERT_ALTNAME_INVALID");
  });
});

describeStores("a store in cluster mode", (startStore) => {
  const TWO_LIMITS = [LIMIT, { ...LIMIT, requests: 20, by: "ip" }];

  /** One node for each range of slots. */
  async function cluster(...ranges: [number, number][]) {
    const nodes: Store[] = [];
    for (const range of ranges) {
      const bus = await freePort();
      const flags = `--cluster-enabled yes --cluster-port ${bus} --cluster-announce-ip 127.0.0.63`;
      const node = await startStore({ flags: flags.split(" ") });
      await node.call("CLUSTER", "ADDSLOTSRANGE", ...range);
      await nodes[0]?.call("CLUSTER", "MEET", node.host, node.port, bus);
      nodes.push(node);
    }
    for (const node of nodes) await expect.poll(() => node.call("CLUSTER", "INFO")).toContain("state:ok");
    return nodes;
  }

  it("shares two limits of one route", async () => {
    const [node] = await cluster([0, 16383]);
    const [a, b] = await pair(node.address, TWO_LIMITS);
    expect([await flood(a, 6), await flood(b, 6)]).toEqual([
      { admitted: 6, refused: 0 },
      { admitted: 4, refused: 2 },
    ]);
    expect([...a.eventsOf("limit_store_down"), ...b.eventsOf("limit_store_down")]).toEqual([]);
  });

  it("works at the shard that has weir's keys, and at another names the cause and that shard", async () => {
    const nodes = await cluster([0, 8191], [8192, 16383]);
    const stories = [];
    for (const { address } of nodes) {
      const weir = await replica(address, TWO_LIMITS);
      const news = () => weir.events.filter(({ type }) => type.startsWith("limit_store"));
      await expect.poll(news).toHaveLength(1);
      expect(await flood(weir, 12)).toEqual({ admitted: 10, refused: 2 });
      stories.push({ address, news: news() });
    }
    const owner = stories.find(({ news }) => news[0].type === "limit_store_up");
    const other = stories.find((story) => story !== owner);
    expect(owner.news).toHaveLength(1);
    expect(other.news).toMatchObject([{ error: expect.stringMatching(`cluster mode.*${owner.address}`) }]);
  });
});
