import { Writable } from "node:stream";
import fc from "fast-check";
import { expect, it, vi } from "vitest";
import { inert, inertBytes, inertJson } from "../../gateway/core/escape.ts";
import { redactHeader, redactTarget } from "../../gateway/core/redact.ts";
import { painter } from "../../gateway/core/text.ts";
import { LineSink, MAX_BACKLOG_BYTES } from "../../gateway/telemetry/logs/sink.ts";
import { requestLine } from "../../gateway/telemetry/logs/terminal.ts";
import { summarize } from "../../gateway/telemetry/summary.ts";
import { backend, deadAddress } from "../support/backend.ts";
import { send } from "../support/client.ts";
import { collector } from "../support/collector.ts";
import { proxyTo } from "../support/gateway.ts";

it("writes one line that tells a request's whole story", async () => {
  const dead = await deadAddress();
  const app = await backend(async (reply) => {
    await weir.clock.advance(40);
    reply.end("hello");
  });
  const weir = await proxyTo([dead, app]);
  const { headers } = await weir.send("/a?b=c", { method: "POST", body: "abc" });
  await weir.running.close();
  expect(weir.logs.filter(({ msg }) => msg === "request")).toMatchObject([
    {
      level: "info",
      time: "2026-01-01T00:00:00.000Z",
      request_id: headers["x-request-id"],
      method: "POST",
      path: "/a?b=c",
      status: 200,
      route: "main",
      host: app.address,
      duration_ms: 40,
      bytes_in: 3,
      bytes_out: 5,
      attempts: [
        { host: dead, cause: "connect_failure", detail: "ECONNREFUSED", retry: "retried" },
        { host: app.address, kind: "retry", status: 200, headers_ms: 40 },
      ],
    },
  ]);
});

it("logs events with their evidence, and one that keeps recurring only now and then", async () => {
  const weir = await proxyTo(await backend(500), {
    upstream: { outlier: { consecutive_5xx: 1 } },
    access_log: false,
    log_level: "warn",
  });
  for (const pause of [0, 29_000, 1000]) {
    await weir.clock.advance(pause);
    await weir.send();
  }
  expect(await weir.metric("weir_ejections_blocked_total")).toBe(3);
  await weir.running.close();
  expect(weir.logs).toMatchObject(
    Array(2).fill({ level: "warn", event: "ejection_blocked", evidence: { observed: 1, failures: [500] } }),
  );
});

it.each([
  ["/a?page=2&keyword=x&author=y&monkey=z", "/a?page=2&keyword=x&author=y&monkey=z"],
  ["/a?api_key=S&Access-Token=S&x=1", "/a?api_key=REDACTED&Access-Token=REDACTED&x=1"],
  [
    "/a?X-Amz-Signature=S&sig=S&AWSAccessKeyId=S",
    "/a?X-Amz-Signature=REDACTED&sig=REDACTED&AWSAccessKeyId=REDACTED",
  ],
  ["/cb?code=S&%74oken=S&user[password]=S", "/cb?code=REDACTED&%74oken=REDACTED&user[password]=REDACTED"],
  ["/a?password=S;S?S=S&x=1", "/a?password=REDACTED&x=1"],
  ["/a?x=1;token=S", "/a?x=REDACTED"],
  ["/a;jsessionid=S?x=1", "/a;jsessionid=REDACTED?x=1"],
  ["/in?next=%2Fb%3Ftoken%3DS", "/in?next=REDACTED"],
  ["/in?next=/b?token=S", "/in?next=REDACTED"],
  ["/in?next=%2Fb%3Fto%3D%252Fc%253Ftoken%253DS", "/in?next=REDACTED"],
  ["/in?form=password%3DS&userPwd=S&masterKey=S", "/in?form=REDACTED&userPwd=REDACTED&masterKey=REDACTED"],
  ["/graphql?variables=%7B%22password%22%3A%22S%22%7D", "/graphql?variables=REDACTED"],
  ["/graphql?variables=%7B%22id%22%3A1%7D", "/graphql?variables=%7B%22id%22%3A1%7D"],
  ["/ws?t=eyJhbGciOiJub25lIn0.eyJhIjoxfQ.c2ln&x=1", "/ws?t=REDACTED&x=1"],
  ["/reset/eyJhbGciOiJub25lIn0.eyJhIjoxfQ.c2ln/confirm", "/reset/REDACTED/confirm"],
  ["/a?cursor=eyJpZCI6MTIzNDV9", "/a?cursor=eyJpZCI6MTIzNDV9"],
  ["/ws?h=Bearer+abcdefgh12", "/ws?h=REDACTED"],
  ["https://user:S@h/a", "https://REDACTED@h/a"],
])("shows %s as %s", (target, shown) => {
  expect(redactTarget(target)).toBe(shown);
});

it.each([
  ["x-upstream-header", "Bearer abcdefgh12", "REDACTED"],
  ["sec-websocket-protocol", "chat, eyJhbGciOiJub25lIn0.eyJhIjoxfQ.c2ln", "REDACTED"],
  ["link", "<https://a.test/?page=2&token=S>; rel=next", "REDACTED"],
  ["link", "<https://a.test/?page=2>; rel=next", "<https://a.test/?page=2>; rel=next"],
  ["referer", "https://a.test/?token=S", "https://a.test/?token=REDACTED"],
])("shows the header %s: %s as %s", (name, value, shown) => {
  expect(redactHeader(name, value)).toBe(shown);
});

it("logs a link that holds the admin token at any level", async () => {
  const weir = await proxyTo(await backend(), { log_level: "off" });
  const admin = "http://gateway.test:9901/#token=once";
  weir.running.services.records.events.emit({ type: "listening", listeners: [], admin });
  await weir.running.close();
  expect(weir.logs).toMatchObject([{ event: "listening", admin }]);
});

it("lets no credential reach a log, span, metric or API", async () => {
  vi.stubEnv("OTEL_BSP_SCHEDULE_DELAY", "10");
  const otlp = await collector();
  const app = await backend((reply) => reply.writeHead(500, { "set-cookie": "s=hunter2" }).end());
  const weir = await proxyTo(app, {
    tracing: { endpoint: otlp.endpoint },
    route: { request_headers: { set: { authorization: "Bearer hunter2" } } },
  });
  const headers = {
    authorization: "Bearer hunter2",
    cookie: "s=hunter2",
    "x-api-key": "hunter2",
    referer: "http://a.test/?token=hunter2",
  };
  await weir.send("/marker?token=hunter2", { headers });
  await expect.poll(() => [otlp.spans().length, weir.logs.at(-1)?.msg]).toEqual([2, "request"]);
  vi.unstubAllEnvs();

  const pages = await Promise.all(
    ["/metrics", "/api/config", "/api/events", "/api/requests"].map((path) => send(weir.adminUrl, path)),
  );
  const everything = JSON.stringify([weir.logs, otlp.spans(), pages.map(({ text }) => text)]);
  expect(everything).toContain("/marker?token=REDACTED");
  expect(everything).not.toContain("hunter2");
});

it("holds a bounded backlog for a stalled reader, counts the rest, and carries on when it reads again", async () => {
  const received: string[] = [];
  let resume: (() => void) | undefined;
  const stream = new Writable({
    write(chunk, _, done) {
      received.push(String(chunk));
      if (resume === undefined) resume = done;
      else done();
    },
  });
  const sink = new LineSink(stream);
  const line = `${"x".repeat(1023)}\n`;
  for (let written = 0; written < 20_000; written++) sink.write(line);
  expect(stream.writableLength).toBeLessThan(1.02 * MAX_BACKLOG_BYTES);
  resume?.();
  await expect.poll(() => stream.writableLength).toBe(0);
  sink.write(line);
  await sink.close();
  expect(received.join("").length / line.length + sink.dropped).toBe(20_001);
});

it("keeps serving when the log's reader has gone", async () => {
  const logs = new Writable({ write: (_chunk, _, done) => done(new Error("EPIPE")) });
  const weir = await proxyTo(await backend(), {}, { logs });
  for (const _ of [1, 2]) expect((await weir.send()).status).toBe(200);
  await expect.poll(() => weir.metric("weir_telemetry_dropped_total", { signal: "logs" })).toBe(3);
});

it("keeps a request's control characters off the terminal", async () => {
  const weir = await proxyTo(await backend());
  await weir.send();
  const line = requestLine(0, { ...summarize(await weir.ended()), path: "/\x1b[2J\n\x9b" }, painter(false));
  expect(line).toContain("200 GET /\\u001b[2J\\u000a\\u009b 0ms main > 127.0.0.1:");
});

async function withRawLog() {
  let text = "";
  const logs = new Writable({
    write(chunk, _, done) {
      text += chunk;
      done();
    },
  });
  const weir = await proxyTo(await backend(), {}, { logs });
  const lineWith = async (part: string) => {
    await expect.poll(() => text).toContain(part);
    return text.split("\n").find((line) => line.includes(part));
  };
  return { ...weir, lineWith };
}

it("escapes U+009B in a User-Agent, in the log and in the admin API's copy of the line", async () => {
  const weir = await withRawLog();
  const { headers } = await weir.send("/", { headers: { "user-agent": "curl\x9b2J" } });
  const line = await weir.lineWith('"msg":"request"');
  expect(line).toContain('"user_agent":"curl\\u009b2J"');
  expect(line.match(/"route":"[^"]*"/g)).toEqual(['"route":"main"']);
  const { text } = await send(weir.adminUrl, `/api/requests/${headers["x-request-id"]}`);
  expect(JSON.parse(text).requests[0].log_line).toBe(line);
});

const CONTROLS = "\x1b\x7f\x80\x85\x9f\u061c\u200e\u200f\u2028\u2029\u202a\u202e\u2066\u2069\u{e0041}";

it("escapes every kind of control in an event, and takes no % in it for a format", async () => {
  const weir = await withRawLog();
  const error = `${CONTROLS} %s %d %%`;
  weir.running.services.records.events.emit({ type: "config_rejected", error });
  const line = await weir.lineWith("config_rejected");
  expect(line).toMatch(/^[ -~]+$/);
  expect(JSON.parse(line)).toMatchObject({ level: "error", error, msg: expect.stringContaining(error) });
});

it("leaves no control in any text, and JSON's value as it was", () => {
  const unit = fc.oneof(fc.constantFrom(...CONTROLS, "\\", '"'), fc.string({ unit: "binary", maxLength: 1 }));
  fc.assert(
    fc.property(fc.string({ unit }), (text) => {
      const json = String(inertBytes(JSON.stringify(text)));
      expect(JSON.parse(json)).toBe(text);
      expect(json + inert(text)).not.toMatch(/[\p{Cc}\p{Bidi_Control}\u2028\u2029]/u);
    }),
    { seed: 1 },
  );
  expect(inertJson('"é日本"')).toBe('"é日本"');
});

it("keeps failures, hidden failures and slow requests, and the given share of the rest", async () => {
  let draw = 0.1;
  const app = await backend(async (reply, { url }) => {
    await weir.clock.advance({ "/slow": 501, "/brisk": 500 }[url] ?? 0);
    reply.writeHead({ "/missing": 404, "/broken": 500, "/saved": 503 }[url] ?? 200).end();
  });
  const weir = await proxyTo(
    app,
    { access_log: { sample_percent: 10, slow: "500ms" }, route: { fallback: { respond: {}, on: 503 } } },
    { random: () => draw },
  );
  for (const path of ["/fine", "/brisk", "/slow", "/missing", "/broken", "/saved"]) await weir.send(path);
  await weir.ended(6);
  draw = 0.099;
  await weir.send("/drawn");
  await expect
    .poll(() => weir.logs.flatMap(({ path }) => path ?? []))
    .toEqual(["/slow", "/missing", "/broken", "/saved", "/drawn"]);
});
