import { randomBytes } from "node:crypto";
import { once } from "node:events";
import type { ClientHttp2Session } from "node:http2";
import { buffer } from "node:stream/consumers";
import fc from "fast-check";
import { expect, it } from "vitest";
import { ByteBudget } from "../../gateway/core/byte-budget.ts";
import { ReplyBody } from "../../gateway/core/reply-body.ts";
import { collect } from "../../gateway/policies/cache/collect.ts";
import { heldBackend, purge, times } from "../recovery/support.ts";
import { http2 } from "../server/support.ts";
import { backend } from "../support/backend.ts";
import { proxyTo } from "../support/gateway.ts";

const MB = 1_000_000;
const BODY = randomBytes(MB);

/** With no window, a stream takes no byte of its reply. The kernel would take megabytes over HTTP/1.1. */
const stalledClient = (url: string) => http2(url, { settings: { initialWindowSize: 0 } });
const readOn = (client: ClientHttp2Session) => client.settings({ initialWindowSize: 65_535 });

async function ask(client: ClientHttp2Session, path: string) {
  const stream = client.request({ ":path": path }).on("error", () => {});
  await once(stream, "response");
  return stream;
}

async function cachedRoute(config = {}) {
  const app = await backend((reply) => reply.end(BODY));
  const weir = await proxyTo(app, {
    route: { cache: { ttl: "1h" } },
    listeners: [{ address: "127.0.0.1:0", http2: { prior_knowledge: true } }],
    ...config,
  });
  return { app, weir, held: () => weir.metric("weir_held_bytes"), client: await stalledClient(weir.url) };
}

it("counts and bounds unread replies on a cached route, and still sends each one whole", async () => {
  const { weir, held, client } = await cachedRoute({
    cache: { max_size: "2MiB" },
    limits: { max_held_bytes: 8 * MB },
  });
  const streams = [];
  for (let path = 0; path < 5; path++) {
    streams.push(await ask(client, `/${path}`));
    await expect.poll(() => weir.running.services.upstreams.get("app").inFlight).toBe(0);
  }
  expect(await held()).toBe(3 * MB);
  streams.push(...(await Promise.all(times(20, (path) => ask(client, `/more/${path}`)))));
  expect(await held()).toBeLessThanOrEqual(4 * MB);

  readOn(client);
  for (const body of await Promise.all(streams.map((stream) => buffer(stream))))
    expect(body.equals(BODY)).toBe(true);
  await expect.poll(held).toBe(0);
});

it("charges a purged reply once, until the last of its clients has gone", async () => {
  const { app, weir, held, client } = await cachedRoute();
  await weir.send();
  const [first, second] = [await ask(client, "/"), await ask(client, "/")];
  expect([app.seen.length, await held()]).toEqual([1, 0]);

  await purge(weir);
  expect(await held()).toBe(MB);
  first.destroy();
  await weir.ended(2);
  expect(await held()).toBe(MB);
  readOn(client);
  expect((await buffer(second)).equals(BODY)).toBe(true);
  await expect.poll(held).toBe(0);
});

it("charges a purged reply while it is being revalidated", async () => {
  const app = await heldBackend();
  const weir = await proxyTo(app, { route: { cache: true } });
  const first = weir.send();
  (await app.reply(1)).writeHead(200, { etag: '"a"' }).end(BODY);
  await first;
  const second = weir.send();
  const notModified = await app.reply(2);
  await purge(weir);
  expect(await weir.metric("weir_held_bytes")).toBe(MB);
  notModified.writeHead(304).end();
  expect((await second).body.equals(BODY)).toBe(true);
  await expect.poll(() => weir.metric("weir_held_bytes")).toBe(0);
});

it("passes a gathered body on unchanged at any pace, with all that waits on the budget", () => {
  const steps = fc.array(fc.oneof(fc.integer({ min: 1, max: 50_000 }), fc.constant("read")), {
    size: "medium",
  });
  fc.assert(
    fc.property(steps, fc.nat(MB), fc.nat(MB), (script, limit, maxBytes) => {
      const budget = new ByteBudget(limit);
      const state = { paused: false, sent: 0, read: 0, ends: 0 };
      const source = new ReplyBody({ resume: () => Object.assign(state, { paused: false }), abandon() {} });
      const relay = collect(source, maxBytes, budget, () => {});
      relay.pipe({
        write(chunk) {
          expect(chunk.equals(BODY.subarray(state.read, state.read + chunk.length))).toBe(true);
          state.read += chunk.length;
          return false;
        },
        end: () => state.ends++,
        fail: () => expect.unreachable(),
      });
      for (const step of script) {
        if (step === "read") relay.resume();
        else if (!state.paused && state.sent + step <= MB) {
          state.sent += step;
          state.paused = !source.push(BODY.subarray(state.sent - step, state.sent));
        }
        expect(budget.used).toBeLessThanOrEqual(limit / 2);
        // Only the chunk that did not fit is not charged.
        expect(state.sent - state.read).toBeLessThanOrEqual(budget.used + 50_000);
      }
      source.end([]);
      for (const _ of script) relay.resume();
      relay.discard();
      expect([state.read, state.ends, budget.used]).toEqual([state.sent, 1, 0]);
    }),
    { seed: 1 },
  );
});
