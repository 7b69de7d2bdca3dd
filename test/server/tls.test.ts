import { execFile } from "node:child_process";
import { once } from "node:events";
import { writeFileSync } from "node:fs";
import { Agent } from "node:https";
import { connect } from "node:net";
import { join } from "node:path";
import { Duplex } from "node:stream";
import { text } from "node:stream/consumers";
import { promisify } from "node:util";
import fc from "fast-check";
import { expect, it } from "vitest";
import WebSocket, { WebSocketServer } from "ws";
import { POLL_MS } from "../../gateway/app/watch.ts";
import { readHello } from "../../gateway/server/tls/hello.ts";
import { backend } from "../support/backend.ts";
import { authority, saveFiles } from "../support/certificates.ts";
import { dial } from "../support/client.ts";
import { gateway, proxyTo } from "../support/gateway.ts";
import { describeWith } from "../support/needs.ts";
import {
  advanceUntil,
  configOf,
  connected,
  connections,
  GET,
  handshake,
  http2,
  portOf,
  says,
  send2,
  type Weir,
} from "./support.ts";

const { ca, issue } = authority();
const local = issue(["a.test", "127.0.0.1"]);
const listeners = (tls: object = {}) => ({ name: "web", address: 0, tls: { certificates: local, ...tls } });
const secure = (tls?: object) => gateway({ ...says("hello"), listeners: listeners(tls) });
const refused = (weir: Weir, reason: string) =>
  expect.poll(() => weir.metric("weir_connections_refused_total", { reason }));

async function subjectFor(weir: Weir, servername?: string) {
  const socket = await handshake(weir.url, { ca, servername, checkServerIdentity: () => undefined });
  return socket.getPeerCertificate().subject.CN;
}

async function get(weir: Weir, options: object = {}) {
  const socket = await handshake(weir.url, { ca, ...options });
  socket.write("GET / HTTP/1.1\r\nHost: a\r\nConnection: close\r\n\r\n");
  return text(socket);
}

it("serves both versions of HTTP on one port, and tells routes and upstreams of TLS", async () => {
  const app = await backend();
  const weir = await proxyTo(app, { listeners: listeners() });
  expect(await get(weir, { servername: "a.test" })).toContain("status 200");
  expect((await send2(await http2(weir.url, { ca, servername: "a.test" }))).text).toBe("status 200");
  await weir.ended(2);
  expect(weir.exchanges).toMatchObject(
    ["1.1", "2"].map((httpVersion) => ({
      httpVersion,
      scheme: "https",
      cause: undefined,
      connection: { serverName: "a.test", peer: "127.0.0.1" },
    })),
  );
  expect(app.seen.map(({ headers }) => headers["x-forwarded-proto"])).toEqual(["https", "https"]);
});

it("chooses a certificate by exact name, then longest wildcard, then the first, whatever their key types", async () => {
  const weir = await secure({
    certificates: [
      local,
      issue("*.b.test"),
      issue("*.x.b.test"),
      issue(["rsa.test", "one.b.test"], { type: "rsa" }),
      { ...issue("own.test"), names: "Given.test" },
    ],
  });
  const chosen = {
    "one.b.test": "rsa.test",
    "TWO.b.test": "*.b.test",
    "y.x.b.test": "*.x.b.test",
    "b.test": "a.test",
    "given.test": "own.test",
    "own.test": "a.test",
  };
  for (const [name, subject] of Object.entries(chosen))
    expect([name, await subjectFor(weir, name)]).toEqual([name, subject]);
  expect(await subjectFor(weir)).toBe("a.test");
});

it("can refuse names that it has no certificate for", async () => {
  const weir = await secure({ require_known_name: true });
  expect(await subjectFor(weir, "a.test")).toBe("a.test");
  await expect(subjectFor(weir, "b.test")).rejects.toThrow();
  await expect(subjectFor(weir)).rejects.toThrow();
  await refused(weir, "unknown_name").toBe(2);
});

it("keeps to the versions and protocols that it is given", async () => {
  const offer = { ca, ALPNProtocols: ["h2", "http/1.1"] };
  const old = await secure({ max_version: 1.2, alpn: "http/1.1" });
  const socket = await handshake(old.url, offer);
  expect([socket.getProtocol(), socket.alpnProtocol]).toEqual(["TLSv1.2", "http/1.1"]);
  const strict = await secure({ min_version: 1.3, alpn: [] });
  expect((await handshake(strict.url, offer)).alpnProtocol).toBe(false);
  await expect(handshake(strict.url, { ca, maxVersion: "TLSv1.2" })).rejects.toThrow(/protocol version/);
  await refused(strict, "tls").toBe(1);
});

it("keeps to the ciphers and curves that it is given, and knows their names", async () => {
  const cipher = "ECDHE-ECDSA-AES256-GCM-SHA384";
  const weir = await secure({ ciphers: cipher, curves: "P-256" });
  const socket = await handshake(weir.url, { ca, maxVersion: "TLSv1.2" });
  expect([socket.getCipher().name, socket.getEphemeralKeyInfo()]).toMatchObject([
    cipher,
    { name: "prime256v1" },
  ]);
  expect((await handshake(weir.url, { ca })).getProtocol()).toBe("TLSv1.3");
  await expect(secure({ ciphers: [cipher, "AES-ROT13"] })).rejects.toThrow('no cipher suite "AES-ROT13"');
  await expect(secure({ curves: "P-1" })).rejects.toThrow('no curve "P-1"');
});

it("serves only clients of client_ca, and sends them away when that changes", async () => {
  const staff = authority("staff");
  const member = staff.issue("member");
  const weir = await secure({ client_ca: staff.ca });
  for (const stranger of [{}, issue("stranger")]) expect(await get(weir, stranger).catch(() => "")).toBe("");
  await refused(weir, "tls").toBe(2);
  expect(weir.exchanges).toEqual([]);

  const session = await http2(weir.url, { ca, ...member });
  expect((await send2(session)).text).toBe("hello");
  const closed = once(session, "close");
  await weir.running.apply(configOf({ ...says("hello"), listeners: listeners({ client_ca: ca }) }));
  await closed;
  expect(await get(weir, member).catch(() => "")).toBe("");
});

it("takes an issuing authority for client_ca, without its root or its siblings", async () => {
  const root = authority("root");
  const [staff, guests] = [authority("staff", root.root), authority("guests", root.root)];
  const withChain = ({ ca, issue }: typeof staff) => {
    const { cert, key } = issue("member");
    return { cert: cert + ca + root.ca, key };
  };
  const weir = await secure({ client_ca: staff.ca });
  for (const member of [staff.issue("member"), withChain(staff)])
    expect(await get(weir, member)).toContain("hello");
  const expired = staff.issue("member", { expires: new Date(2021, 0) });
  for (const stranger of [
    withChain(guests),
    root.issue("member"),
    expired,
    authority("staff").issue("member"),
  ])
    expect(await get(weir, stranger).catch(() => "")).toBe("");
});

it("takes up a renewed certificate once its key has come too, and keeps open connections", async () => {
  const folder = saveFiles(local);
  const weir = await secure({ certificates: { cert: join(folder, "cert"), key: join(folder, "key") } });
  const session = await http2(weir.url, { ca });
  const expires = new Date(Date.UTC(2049, 0));
  const renewed = issue("renewed.test", { expires });

  writeFileSync(join(folder, "cert"), renewed.cert);
  await advanceUntil(weir, POLL_MS, () => weir.running.lastReload);
  expect(weir.running.lastReload?.error).toContain("is not the key of");
  expect(await subjectFor(weir)).toBe("a.test");

  writeFileSync(join(folder, "key"), renewed.key);
  await advanceUntil(weir, POLL_MS, () => weir.eventsOf("config_reloaded").length);
  expect(await subjectFor(weir)).toBe("renewed.test");
  expect(await weir.metric("weir_certificate_expiry_timestamp_seconds", { listener: "web" })).toBe(
    +expires / 1000,
  );
  expect((await send2(session)).text).toBe("hello");
});

it("turns TLS on and off on the same port", async () => {
  const plain = { ...says("hello"), listeners: { name: "web", address: 0 } };
  const weir = await gateway(plain);
  await weir.running.apply(configOf({ ...plain, listeners: listeners() }));
  expect(await get(weir)).toContain("hello");
  expect(await weir.metric("weir_certificate_expiry_timestamp_seconds")).toBeGreaterThan(0);
  await weir.running.apply(configOf(plain));
  expect((await weir.send()).text).toBe("hello");
  expect(await weir.metric("weir_certificate_expiry_timestamp_seconds")).toBeUndefined();
});

it("counts plain HTTP and a stalled handshake, but not a probe that only connects", async () => {
  const weir = await secure();
  (await connected(weir)).socket.end();
  const plain = await dial(weir.url);
  plain.write(GET);
  await plain.closed;
  await expect.poll(() => connections(weir)).toBe(0);
  (await connected(weir)).write("\x16\x03\x01");
  expect(await advanceUntil(weir, 5000, () => connections(weir) === 0)).toBeGreaterThanOrEqual(60_000);
  await refused(weir, "tls").toBe(1);
  await refused(weir, "handshake_timeout").toBe(1);
});

it("reads the name from a hello in several records and packets, and never throws at a damaged one", async () => {
  const weir = await secure({ certificates: [local, issue("b.test")] });
  const tcp = connect({ port: portOf(weir.url), host: "127.0.0.1", noDelay: true });
  let hello: Buffer | undefined;
  const splitter = new Duplex({
    read() {},
    async write(chunk: Buffer, _, done) {
      if (hello !== undefined) return void tcp.write(chunk, () => done());
      hello = chunk;
      for (let at = 5; at < chunk.length; at += 100) {
        const part = chunk.subarray(at, at + 100);
        for (const bytes of [Buffer.from([22, 3, 1, 0]), Buffer.from([part.length]), part]) {
          tcp.write(bytes);
          await new Promise(setImmediate);
        }
      }
      done();
    },
  });
  tcp.on("data", (chunk) => splitter.push(chunk)).on("error", () => {});
  expect((await handshake(weir.url, { ca, servername: "b.test", socket: splitter })).authorized).toBe(true);
  tcp.destroy();

  const damage = fc.array(fc.tuple(fc.nat(200), fc.nat(255)), { maxLength: 6 });
  fc.assert(
    fc.property(damage, (edits) => {
      const bytes = Buffer.from(hello);
      for (const [at, value] of edits) bytes[at] = value;
      expect(() => readHello(bytes)).not.toThrow();
    }),
    { seed: 1, numRuns: 1000 },
  );
});

it("carries a WebSocket", async () => {
  const app = await backend();
  new WebSocketServer({ server: app.server }).on("connection", (peer) =>
    peer.on("message", (data) => peer.send(data)),
  );
  const weir = await proxyTo(app, { listeners: listeners() });
  const socket = new WebSocket(weir.url.replace("https", "wss"), { agent: new Agent({ ca }) });
  await once(socket, "open");
  socket.send("ping");
  expect(String((await once(socket, "message"))[0])).toBe("ping");
  socket.close();
  expect(await weir.ended()).toMatchObject({ status: 101, cause: undefined });
});

describeWith(["curl"], "to curl", ({ curl }) => {
  it.each([
    ["--http1.1", "1.1"],
    ["--http2", "2"],
  ])("echoes a large upload with %s", async (flag, version) => {
    const upload = "0123456789".repeat(300_000);
    const folder = saveFiles({ ca, upload });
    const weir = await proxyTo(await backend((reply, { body }) => reply.end(body)), {
      listeners: listeners(),
    });
    const words = [
      "-sS",
      "--noproxy",
      "*",
      flag,
      "--cacert",
      "ca",
      "--data-binary",
      "@upload",
      "-w",
      " %{http_version}",
      weir.url,
    ];
    const { stdout } = await promisify(execFile)(curl, words, { cwd: folder, maxBuffer: 2 ** 24 });
    expect(stdout === `${upload} ${version}`).toBe(true);
    expect(await weir.ended()).toMatchObject({ status: 200, cause: undefined });
  });
});
