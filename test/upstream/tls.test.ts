import { writeFileSync } from "node:fs";
import { createServer } from "node:https";
import { join } from "node:path";
import type { TLSSocket, TlsOptions } from "node:tls";
import { expect, it, onTestFinished, vi } from "vitest";
import { serve } from "../support/backend.ts";
import { authority, saveFiles } from "../support/certificates.ts";
import { proxyTo } from "../support/gateway.ts";
import { app, host } from "./support.ts";

const { ca, issue } = authority();
const stranger = authority("another authority");

/** Answers with what it learned in the handshake. */
async function secureHost(options: TlsOptions) {
  const server = createServer(options, ({ socket, headers }, reply) => {
    const { servername } = socket as TLSSocket;
    const client = (socket as TLSSocket).getPeerCertificate().subject?.CN;
    reply.end(JSON.stringify({ servername, client, host: headers.host }));
  });
  return serve(server);
}

async function reach(options: TlsOptions, tls?: object, name = "app.test", more = {}) {
  const { port } = await secureHost(options);
  const hosts = `https://${name}:${port}`;
  const weir = await proxyTo(
    hosts,
    { upstream: { tls, ...more }, route: { retry: false } },
    { resolve: async () => ["127.0.0.1"] },
  );
  const { cause, text } = await weir.send();
  const detail = (await weir.ended()).attempts[0]?.detail;
  return { weir, hosts, port, cause, detail, learned: JSON.parse(text) };
}

it("asks for the host's name, verifies it, and sends it as Host", async () => {
  const { learned, port } = await reach(issue("app.test"), { ca });
  expect(learned).toEqual({ servername: "app.test", host: `app.test:${port}` });
});

it.each([
  ["an address that the certificate holds", "127.0.0.1", "127.0.0.1", { ca }, false],
  ["server_name", "api.test", "127.0.0.1", { ca, server_name: "api.test" }, "api.test"],
  ["an empty server_name", "app.test", "app.test", { ca, server_name: "" }, false],
  ["one of accept_names", "b.test", "app.test", { ca, accept_names: ["a.test", "B.test"] }, "app.test"],
  ["a wildcard certificate", "*.zone.test", "app.test", { ca, accept_names: "b.zone.test" }, "app.test"],
  ["a suffix", "b.zone.test", "app.test", { ca, accept_names: "*.zone.test" }, "app.test"],
  ["a URI", "spiffe://zone/app", "app.test", { ca, accept_names: "spiffe://zone/app" }, "app.test"],
  ["any name", "b.test", "app.test", { ca, accept_names: "*" }, "app.test"],
  ["verify: false", "b.test", "app.test", { verify: false }, "app.test"],
])("accepts %s", async (_, certified, name, tls, servername) => {
  expect((await reach(issue(certified), tls, name)).learned).toMatchObject({ servername });
});

it.each([
  ["a private authority, by default", issue("app.test"), undefined, /UNABLE_TO_VERIFY/],
  ["another authority", stranger.issue("app.test"), { ca }, /UNABLE_TO_VERIFY/],
  [
    "another authority, whatever the name",
    stranger.issue("app.test"),
    { ca, accept_names: "*" },
    /UNABLE_TO_VERIFY/,
  ],
  ["another name", issue("b.test"), { ca }, /ALTNAME/],
  ["another name, with no SNI", issue("127.0.0.1"), { ca, server_name: "" }, /ALTNAME/],
  [
    "a name outside accept_names",
    issue("app.test"),
    { ca, accept_names: ["b.test", "*.b.test", "b*"] },
    /accept_names/,
  ],
  ["a name that poses as two", issue("x, DNS:b.test"), { ca, accept_names: "b.*" }, /accept_names/],
  ["an expired certificate", issue("app.test", { expires: new Date(2021, 0) }), { ca }, /EXPIRED/],
  [
    "an old version",
    { ...issue("app.test"), maxVersion: "TLSv1.2" },
    { ca, min_version: 1.3 },
    /VERSION|EPROTO/,
  ],
])("refuses %s", async (_, options, tls, detail) => {
  expect(await reach(options as TlsOptions, tls)).toMatchObject({
    cause: "tls_failure",
    detail: expect.stringMatching(detail),
  });
});

it("takes an issuing authority for ca, without its root or its siblings", async () => {
  const { root } = authority("root");
  const [ours, theirs] = [authority("ours", root), authority("theirs", root)];
  expect((await reach(ours.issue("app.test"), { ca: ours.ca })).cause).toBeUndefined();
  const { cert, key } = theirs.issue("app.test");
  expect((await reach({ cert: cert + theirs.ca, key }, { ca: ours.ca })).cause).toBe("tls_failure");
});

it.each([
  ["a private authority", issue("app.test"), undefined, "tls.ca"],
  ["a wrong name", issue("b.test"), { ca }, 'DNS:b.test\\"; set tls.server_name'],
  ["a missing client certificate", { ...issue("app.test"), ca, requestCert: true }, { ca }, "tls.cert"],
  [
    "an old version",
    { ...issue("app.test"), maxVersion: "TLSv1.2" },
    { ca, min_version: 1.3 },
    "tls.min_version",
  ],
])("logs the key that mends %s", async (_, options, tls, advice) => {
  const { weir } = await reach(options as TlsOptions, tls);
  await expect.poll(() => JSON.stringify(weir.logs)).toContain(advice);
});

it("verifies even under NODE_TLS_REJECT_UNAUTHORIZED=0", async () => {
  vi.stubEnv("NODE_TLS_REJECT_UNAUTHORIZED", "0");
  onTestFinished(() => void vi.unstubAllEnvs());
  expect((await reach(issue("app.test"))).cause).toBe("tls_failure");
});

it("names the handshake when an https host speaks clear text", async () => {
  const weir = await proxyTo(`https://${(await host("a")).address}`);
  expect((await weir.send()).cause).toBe("tls_failure");
  expect((await weir.ended()).attempts[0].detail).toContain("write http://");
});

const demanding = () => ({ ...issue("app.test"), ca, requestCert: true });

it("shows its certificate, to health checks too, and a renewed one after a reload", async () => {
  const folder = saveFiles({ ca, ...issue("first") });
  const tls = { ca: join(folder, "ca"), cert: join(folder, "cert"), key: join(folder, "key") };
  const { weir, learned } = await reach(demanding(), tls, "app.test", { health_check: "/" });
  expect(learned.client).toBe("first");
  await expect.poll(() => app(weir).checks).toEqual({ passed: 1, failed: 0 });

  for (const [name, text] of Object.entries(issue("second"))) writeFileSync(join(folder, name), text);
  await weir.running.reload();
  expect(JSON.parse((await weir.send()).text).client).toBe("second");
});

it.each(["http1", "auto", "http2"])(
  "names the handshake when the host wants a certificate, under %s",
  async (protocol) => {
    const options = { ...demanding(), ALPNProtocols: ["h2", "http/1.1"] };
    expect((await reach(options, { ca }, "app.test", { protocol })).cause).toBe("tls_failure");
  },
);
