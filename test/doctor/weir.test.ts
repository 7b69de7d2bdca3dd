import { describe, expect, it, vi } from "vitest";
import { findStack } from "../../gateway/cli/doctor/stack.ts";
import { weir } from "../cli/program.ts";
import { read, scratch } from "../stack/shipped.ts";
import { backend, deadAddress } from "../support/backend.ts";
import { send } from "../support/client.ts";
import { proxyTo } from "../support/gateway.ts";
import { doctor } from "./doctor.ts";

/** Makes its callers strangers to the admin port, as Docker's published port does. */
async function relayTo(adminUrl: string) {
  const relay = await backend(async (reply, { url, method, headers }) => {
    const { status, text } = await send(adminUrl, url, { method, headers: { ...headers, via: "relay" } });
    reply.writeHead(status).end(text);
  });
  return relay.address;
}

describe("the gateway's links", () => {
  it("hold before the first request, and the backend is sent none", async () => {
    const app = await backend();
    const gateway = await proxyTo(app);
    expect(await doctor({ admin: gateway.adminUrl, listener: undefined })).toMatchObject({
      weir: expect.stringMatching(/^ok weir .* is ready/),
      backends: "ok weir reaches 1 host of 1 upstream; 1 had no request in the last minute",
      listener: `ok weir takes requests at ${gateway.url}`,
    });
    expect(await gateway.ended()).toMatchObject({ cause: "bad_request", attempts: [] });
    expect(app.seen).toEqual([]);
    await expect.poll(() => app.sockets.size).toBe(0);
  });

  it("warn of one dead host, and fail an upstream that has no other, without ejecting it", async () => {
    const [live, dead] = [await backend(), await deadAddress()];
    const upstreams = { lone: { hosts: [dead], outlier: { consecutive_5xx: 1, max_ejection_percent: 100 } } };
    const gateway = await proxyTo([live, dead], { upstreams });
    expect((await doctor({ admin: gateway.adminUrl })).backends.split("\n")).toEqual([
      expect.stringMatching(`^fail weir cannot connect to ${dead} of lone`),
      expect.stringMatching(
        `^warn weir cannot connect to ${dead} of app: ECONNREFUSED . .*host.docker.internal`,
      ),
    ]);
    expect(gateway.eventsOf("host_ejected")).toEqual([]);
  });

  it("fail a host that does not speak the TLS that the config says", async () => {
    const gateway = await proxyTo(`https://${(await backend()).address}`);
    expect((await doctor({ admin: gateway.adminUrl })).backends).toMatch(
      /^fail .* \| Check that it speaks TLS/,
    );
  });

  it("fail a host that takes connections and fails every request", async () => {
    const gateway = await proxyTo(await backend(503));
    await gateway.send("/");
    await gateway.ended();
    expect((await doctor({ admin: gateway.adminUrl })).backends).toMatch(/^fail .* failed every attempt/);
  });

  it("fail a limit store that weir cannot use, and name none that is not there", async () => {
    const app = await backend();
    const route = { rate_limit: { requests: 10, per: "1s", shared: true } };
    const gateway = await proxyTo(app, { route, limit_store: `redis://${await deadAddress()}` });
    await gateway.send("/");
    expect((await doctor({ admin: gateway.adminUrl }))["limit store"]).toMatch(/^fail .* count locally/);
    expect(await doctor({ admin: (await proxyTo(app)).adminUrl })).not.toHaveProperty("limit store");
  });

  it("tell a missing token from a wrong one, and find the right one in .env", async () => {
    vi.stubEnv("WEIR_ADMIN_TOKEN", "right");
    const gateway = await proxyTo(await backend());
    vi.unstubAllEnvs();
    const admin = await relayTo(gateway.adminUrl);
    expect(await doctor({ admin })).toMatchObject({
      token: expect.stringMatching(/^warn there is no admin token/),
      backends: expect.stringMatching(/^warn nothing is known of/),
    });
    expect((await send(`http://${admin}`, "/api/connect", { method: "POST" })).status).toBe(401);
    expect((await doctor({ admin: `http://${admin}/#token=wrong` })).token).toMatch(
      /^fail weir does not accept/,
    );
    expect(
      (await doctor({ admin }, scratch({ ".env": "# Keep it.\nWEIR_ADMIN_TOKEN='right'\n" }))).token,
    ).toMatch(/^ok/);
  });

  it("say when a port belongs to some other program", async () => {
    const stranger = await backend((reply) => reply.end("null"));
    const gateway = await proxyTo(stranger);
    expect((await doctor({ admin: stranger.address })).weir).toMatch(/^fail .* may not be weir \|/);
    const { address } = stranger;
    const said = await doctor({
      admin: gateway.adminUrl,
      listener: address,
      prometheus: address,
      alertmanager: address,
      grafana: address,
    });
    for (const link of ["listener", "scrape", "alerting", "grafana"])
      expect(said[link]).toMatch(/^fail .* may not be/);
  });
});

// These only work out addresses. Nothing is asked.
describe("the stack of a folder", () => {
  const addresses = (files: Record<string, string>, shell = {}) => {
    const stack = findStack(scratch(files), { wait: 0 }, shell);
    const listener = stack.listener(new URL("http://0.0.0.0:10000"));
    return [stack.weir, listener, stack.prometheus, stack.alertmanager, stack.grafana].map(
      ({ address }) => address,
    );
  };

  it("is on the ports that the repository's Compose file publishes, also without that file", () => {
    const ports = [9901, 10000, 9090, 9093, 3000].map((port) => `http://127.0.0.1:${port}`);
    expect(addresses({ "docker-compose.yml": read("docker-compose.yml") })).toEqual(ports);
    expect(addresses({})).toEqual(ports);
  });

  it("follows ports that were moved, in each of Compose's forms", () => {
    const compose = `services:
      weir: { ports: ["80:10000", "[::1]:9000:9901/tcp"] }
      prometheus: { ports: [{ target: 9090, published: "19090" }] }
      alertmanager: { ports: ["127.0.0.2:\${ALERTS:-19093}:9093"] }
      grafana: { ports: ["0.0.0.0:\${BOARDS:-3000}:3000"] }`;
    expect(addresses({ "compose.yaml": compose, ".env": "BOARDS=3001" })).toEqual([
      "http://[::1]:9000",
      "http://127.0.0.1",
      "http://127.0.0.1:19090",
      "http://127.0.0.2:19093",
      "http://127.0.0.1:3001",
    ]);
  });

  it("starts at the first of several replicas", () => {
    const { weir } = findStack(scratch(), { wait: 0, admin: "one.invalid:9901 two.invalid:9901" }, {});
    expect(weir.address).toBe("http://one.invalid:9901");
  });

  it("keeps its secrets from a machine that a flag names", () => {
    const folder = scratch({ ".env": "WEIR_ADMIN_TOKEN=token\nGRAFANA_PASSWORD=password" });
    const logins = (flags: object) => {
      const { weir, grafana } = findStack(folder, { wait: 0, ...flags }, {});
      return [weir.place.authorization, grafana.place.authorization];
    };
    expect(logins({})).toEqual(["Bearer token", `Basic ${btoa("admin:password")}`]);
    expect(logins({ admin: "weir.invalid:9901", grafana: "https://grafana.invalid" })).toEqual([
      undefined,
      undefined,
    ]);
  });

  it.each([
    [{ grafana: "ftp://grafana.invalid" }, "--grafana"],
    [{ admin: "off" }, "--admin"],
    [{ testAlert: true, alertmanager: "off" }, "--test-alert"],
  ])("refuses %j", (flags, named) => {
    expect(() => findStack(scratch(), { wait: 0, ...flags }, {})).toThrow(named);
  });
});

it("exits 1 with one failure and its fix when weir is down, and 0 when it is up", async () => {
  const off = ["--prometheus", "off", "--alertmanager", "off", "--grafana", "off"];
  const gateway = await proxyTo(await backend());
  const [down, up] = await Promise.all([
    weir(["doctor", scratch(), "--admin", await deadAddress(), ...off]).ended,
    weir(["doctor", scratch(), "--admin", gateway.adminUrl, ...off, "--json"]).ended,
  ]);
  expect(down.stdout).toMatch(
    /^fail +weir +weir does not answer at .*\n +Fix: Start it: docker compose up -d weir/,
  );
  expect(down.stdout).toContain("\nBroken: weir. Not checked: token,");
  expect(JSON.parse(up.stdout)).toMatchObject({ ok: true });
  expect([down.status, up.status]).toEqual([1, 0]);
});
