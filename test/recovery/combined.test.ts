/** The policies together, and what each leaves in the log and the trace. */
import { connect } from "node:http2";
import { createServer } from "node:https";
import { text } from "node:stream/consumers";
import { expect, it, onTestFinished, vi } from "vitest";
import { backend, serve } from "../support/backend.ts";
import { authority } from "../support/certificates.ts";
import { collector } from "../support/collector.ts";
import { proxyTo } from "../support/gateway.ts";
import { heldBackend, inFlight, oauth2, tokenEndpoint } from "./support.ts";

const SERVER_SPAN = 2;

async function everything() {
  vi.stubEnv("OTEL_BSP_SCHEDULE_DELAY", "10");
  onTestFinished(() => void vi.unstubAllEnvs());
  const [slow, other, staging] = [await heldBackend(), await heldBackend(), await backend()];
  const [otlp, { credentials }] = [await collector(), await tokenEndpoint()];
  const weir = await proxyTo([slow, other], {
    upstream: { credentials, outlier: false },
    upstreams: { staging: { hosts: staging.address } },
    route: {
      hedge_after: "50ms",
      retry: false,
      cache: { ttl: "1s", stale_if_error: "1h" },
      mirror: { upstream: "staging", methods: "*" },
      fallback: { respond: { body: "default" } },
    },
    tracing: { endpoint: otlp.endpoint, sample_percent: 100 },
  });
  return { weir, slow, other, staging, otlp };
}

it("tells of the token, the hedge, the cache and the fallback in the log, the trace and the metrics", async () => {
  const { weir, slow, other, otlp } = await everything();
  const first = weir.send();
  await slow.reply();
  await weir.clock.advance(50);
  (await other.reply()).end("stored");
  expect((await first).text).toBe("stored");
  await weir.send();
  await weir.clock.advance(1000);
  await Promise.all([slow.close(), other.close()]);
  expect((await weir.send()).text).toBe("stored");
  await weir.ended(3);
  await weir.clock.advance(1000);

  await expect
    .poll(() => weir.logs.filter((line) => "cache" in line))
    .toMatchObject([
      { cache: "miss", credentials: "waited", attempts: [{ cause: "abandoned" }, { kind: "hedge" }] },
      { cache: "hit" },
      { cache: "stale", status: 200, fallback: { source: "cache" } },
    ]);
  await expect
    .poll(() => otlp.spans().flatMap(({ kind, events }) => (kind === SERVER_SPAN ? events : [])))
    .toEqual(["cache miss", "waited for token", "hedged", "cache hit", "cache stale", "fell back"]);
  expect(await weir.metric("weir_hedges_total", { result: "won" })).toBe(1);
  expect(await weir.metric("weir_fallbacks_total", { source: "cache" })).toBe(1);
  expect(await weir.metric("weir_cache_requests_total")).toBe(3);
  expect(JSON.stringify([weir.logs, otlp.spans()])).not.toContain("tkn-");
});

it("gives a hedge, its repeat after a 401 and the mirror the whole body, and holds nothing afterwards", async () => {
  const { weir, slow, other, staging } = await everything();
  const reply = weir.send("/", { method: "PUT", body: "order" });
  await slow.reply();
  await weir.clock.advance(50);
  (await other.reply()).writeHead(401).end();
  await expect.poll(() => slow.seen.length + other.seen.length).toBe(3);
  (await (slow.seen.length === 2 ? slow : other).reply(2)).end("done");
  expect((await reply).text).toBe("done");

  await expect.poll(() => staging.seen).toHaveLength(1);
  const bodies = [slow, other, staging].flatMap(({ seen }) => seen.map(({ body }) => String(body)));
  expect(bodies).toEqual(["order", "order", "order", "order"]);
  await inFlight(weir, 0);
  const { upstreams, heldBytes } = weir.running.services;
  expect(upstreams.get("app").inFlight).toBe(0);
  await expect.poll(() => heldBytes.used).toBe(0);
});

it("answers an HTTP/2 client's GET, HEAD and validator from the cache", async () => {
  const app = await backend((reply) => reply.writeHead(200, { etag: '"1"' }).end("stored"));
  const weir = await proxyTo(app, {
    listeners: { address: "127.0.0.1:0", http2: { prior_knowledge: true } },
    route: { cache: { ttl: "1m" } },
  });
  const session = connect(weir.url);
  onTestFinished(() => session.destroy());
  const answers: unknown[] = [];
  for (const headers of [{}, {}, { ":method": "HEAD" }, { "if-none-match": '"1"' }]) {
    const stream = session.request(headers).on("response", (head) => answers.push(head[":status"]));
    answers.push(await text(stream));
  }
  expect(answers).toEqual([200, "stored", 200, "stored", 200, "", 304, ""]);
  expect(app.seen).toHaveLength(1);
});

it("keeps serving with a token that one path refused while the token endpoint is down", async () => {
  const { credentials, state } = await tokenEndpoint(100);
  const app = await backend((reply, { url }) => reply.writeHead(url === "/locked" ? 401 : 200).end());
  const weir = await proxyTo(app, { upstream: { credentials } });
  await weir.send();
  state.failing = true;
  for (const _ of [1, 2]) {
    expect((await weir.send("/locked")).cause).toBe("credentials_failure");
    expect((await weir.send("/open")).status).toBe(200);
  }
  await weir.clock.advance(95_000);
  expect((await weir.send("/open")).cause).toBe("credentials_failure");
});

it("does not give the secret to a token endpoint whose certificate it cannot verify", async () => {
  const asked = vi.fn();
  const { address } = await serve(createServer(authority().issue("127.0.0.1"), asked));
  const credentials = oauth2(address, { token_url: `https://${address}/token` });
  const weir = await proxyTo(await backend(), { upstream: { credentials } });
  expect((await weir.send()).cause).toBe("credentials_failure");
  expect(weir.eventsOf("token_failed")).toMatchObject([{ error: "UNABLE_TO_VERIFY_LEAF_SIGNATURE" }]);
  expect(asked).not.toHaveBeenCalled();
});
