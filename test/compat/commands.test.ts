import { afterEach, describe, expect, it } from "vitest";
import { expectToHold, recorded } from "./facts.ts";
import { type Cleanups, outputOf, serve, until } from "./program.ts";
import { cleanUp, inbox, refusing } from "./servers.ts";

const cleanups: Cleanups = [];
afterEach(() => cleanUp(cleanups));

describe("the command", () => {
  it("prints its version", async () => {
    expect(await outputOf(["--version"])).toMatch(/^\d+\.\d+\.\d+/);
  });

  it("offers the demo's flags", async () => {
    const flags = (await outputOf(["demo", "--help"])).match(/--[a-z-]+(?= <)/g);
    expectToHold("demo-flags", flags ?? []);
  });

  it("exits 1 on an unknown command", async () => {
    await outputOf(["chekc"], 1);
  });

  it("exits 1 on an invalid config", async () => {
    await outputOf(["check", "package.json"], 1);
  });

  it("exits 1 when no gateway answers", async () => {
    await outputOf(["status", "--admin", await refusing(cleanups)], 1);
  });

  it("runs a sidecar from flags alone, and exits 0 on SIGINT", async () => {
    const [first, second, mirror] = [await inbox(cleanups), await inbox(cleanups), await inbox(cleanups)];
    const addresses = ["--listen", "127.0.0.1:0", "--admin", "127.0.0.1:0"];
    const gateway = await serve(
      ["--to", first.url, "--to", second.url, "--mirror", mirror.url, ...addresses],
      cleanups,
    );
    await until("every backend to be called", async () => {
      await (await fetch(gateway.url)).text();
      return [first, second, mirror].every(({ received }) => received.length > 0);
    });
    gateway.child.kill("SIGINT");
    expect((await gateway.ended).status).toBe(0);
    // These names are the values of metric labels.
    expect(gateway.lines().find(({ msg }) => msg === "request")).toMatchObject({
      route: "backend",
      upstream: "backend",
    });
  });
});

describe("Envoy's command line", () => {
  it("validates a file, with every flag that the release took", async () => {
    await outputOf(recorded("envoy-flags").flatMap((line) => line.split(" ")));
  });

  it("serves a bootstrap given as text, drains, and exits 0 when told to quit", async () => {
    const address = { socket_address: { address: "127.0.0.1", port_value: 0 } };
    const type = (name: string) => ({ "@type": `type.googleapis.com/envoy.extensions.filters.${name}` });
    const routes = [{ match: { prefix: "/" }, direct_response: { status: 202 } }];
    const manager = {
      ...type("network.http_connection_manager.v3.HttpConnectionManager"),
      stat_prefix: "front",
      http_filters: [{ name: "router", typed_config: type("http.router.v3.Router") }],
      route_config: { virtual_hosts: [{ name: "all", domains: ["*"], routes }] },
    };
    const listeners = [
      { address, filter_chains: [{ filters: [{ name: "manager", typed_config: manager }] }] },
    ];
    const bootstrap = JSON.stringify({ admin: { address }, static_resources: { listeners } });
    const gateway = await serve(["--config-yaml", bootstrap, "-l", "debug", "--drain-time-s", "7"], cleanups);
    const admin = (path: string, method = "GET") => fetch(gateway.admin + path, { method });

    const reply = await fetch(gateway.url);
    expect([reply.status, reply.headers.get("server")]).toEqual([202, "envoy"]);
    expect(await (await admin("/api/config")).json()).toMatchObject({
      log_level: "info",
      drain: { timeout: 7000 },
    });
    expect(await (await admin("/ready")).text()).toBe("LIVE\n");
    expect((await admin("/drain_listeners?graceful", "POST")).status).toBe(200);
    expect((await admin("/quitquitquit", "POST")).status).toBe(200);
    expect((await gateway.ended).status).toBe(0);
  });
});
