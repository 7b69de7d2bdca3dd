import { createServer } from "node:tls";
import { describe, expect, it } from "vitest";
import { AdminClient } from "../../gateway/cli/admin-client.ts";
import { weir as run } from "../cli/program.ts";
import { backend, deadAddress, serve } from "../support/backend.ts";
import { authority } from "../support/certificates.ts";
import { proxyTo } from "../support/gateway.ts";
import { endpointIncident, incident } from "./support.ts";

describe("weir status", () => {
  it("shows why a host is out, in words and as JSON", async () => {
    const { weir, bad, good } = await incident();
    const words = await run(["status", "--admin", weir.adminUrl]).ended;
    expect(words.status).toBe(0);
    expect(words.stdout).toMatch(
      new RegExp(`${bad.address} +ejected .* 3 failures in a row \\(503, 503, 503\\); probe in 30s`),
    );
    expect(words.stdout).toMatch(new RegExp(`${good.address} +in service`));

    const json = await run(["status", "--json"], { WEIR_ADMIN_URL: weir.adminUrl }).ended;
    expect(JSON.parse(json.stdout)).toMatchObject({
      ready: true,
      upstreams: [{ name: "app", available: 1 }],
    });
  });

  it("shows an endpoint that is out, and whose requests failed", async () => {
    const { stdout } = await run(["status", "--admin", (await endpointIncident()).adminUrl]).ended;
    expect(stdout).toMatch(
      /app +GET \/orders\/\{id\} +main +ejected +5 failures .* in 30s \(all from shop\)/,
    );
  });

  it("exits 1 when no gateway is there", async () => {
    const { status, stderr } = await run(["status", "--admin", await deadAddress()]).ended;
    expect([status, stderr]).toEqual([
      1,
      expect.stringMatching(/^error: no gateway at .*ECONNREFUSED.*--admin\n$/),
    ]);
  });
});

describe("weir tap", () => {
  it("prints the requests that match, and stops at its count", async () => {
    const weir = await proxyTo(await backend());
    const tap = run(["tap", "--admin", weir.adminUrl, "--method", "post", "--json", "-n", "1"]);
    await expect.poll(() => tap.output.stderr).toContain("waiting");
    await weir.send("/a");
    await weir.send("/b", { method: "POST" });
    const { status, stdout } = await tap.ended;
    expect([status, JSON.parse(stdout).path]).toEqual([0, "/b"]);
  });

  it("has a flag for each filter of the API but id", async () => {
    const weir = await proxyTo(await backend());
    const { detail } = await (await fetch(`${weir.adminUrl}/api/recent?unknown=1`)).json();
    const { stdout } = await run(["tap", "--help"]).ended;
    const parameters = detail.split("; use ")[1].split(", ");
    expect(parameters.filter((name) => !stdout.includes(`--${name} <`))).toEqual(["id", "limit"]);
  });

  it("escapes the controls that JSON lets through", async () => {
    const weir = await proxyTo(await backend());
    const tap = run(["tap", "--admin", weir.adminUrl, "--json", "-n", "1"]);
    await expect.poll(() => tap.output.stderr).toContain("waiting");
    await weir.send("/", { headers: { "user-agent": "a\x9b2J" } });
    expect((await tap.ended).stdout).toContain('"user_agent":"a\\u009b2J"');
  });

  it("prints a line for each, and says when the gateway goes", async () => {
    const weir = await proxyTo(await backend(404));
    const tap = run(["tap", "--admin", weir.adminUrl]);
    await expect.poll(() => tap.output.stderr).toContain("waiting");
    await weir.send("/a");
    await expect.poll(() => tap.output.stdout).toMatch(/^\S+ 404 GET \/a /);
    await weir.running.close(0);
    expect(await tap.ended).toMatchObject({
      status: 1,
      stderr: expect.stringContaining("error: the gateway closed the tap"),
    });
  });
});

describe("the commands' client", () => {
  it("takes the token from a console link, and keeps a proxy's prefix", async () => {
    const server = await backend((reply) => reply.end('{"ready":true}'));
    await new AdminClient(`http://${server.address}/weir#token=abc`).json("/api/status", "ready");
    expect(server.seen).toMatchObject([
      { url: "/weir/api/status", headers: { authorization: "Bearer abc" } },
    ]);
  });

  it.each(["{}", "null", "[]"])("notices an API that answers %s", async (body) => {
    const { address } = await backend((reply) => reply.end(body));
    await expect(new AdminClient(address).json("/api/status", "ready")).rejects.toThrow(
      "is it weir's admin port?",
    );
  });

  it("tells an untrusted certificate from a gateway that is not there", async () => {
    const { port } = await serve(createServer(authority().issue("127.0.0.1")));
    await expect(new AdminClient(`https://127.0.0.1:${port}`).open("/")).rejects.toThrow(
      /is not trusted .* NODE_EXTRA_CA_CERTS/,
    );
  });

  it("passes on the gateway's refusal, and notices another kind of server", async () => {
    const weir = await proxyTo(await backend());
    await expect(new AdminClient(weir.adminUrl).open("/api/tap?status=x")).rejects.toThrow(
      "400: status is a code",
    );
    await expect(new AdminClient(weir.url).json("/api/status", "ready")).rejects.toThrow(
      "is it weir's admin port?",
    );
    expect(() => new AdminClient("ftp://x")).toThrow("--admin takes host:port or a URL");
  });
});
