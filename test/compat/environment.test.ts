import { gunzipSync } from "node:zlib";
import { afterEach, describe, expect, it, vi } from "vitest";
import { startGateway } from "../../gateway/index.ts";
import { type Cleanups, OWN_VARIABLE, until } from "./program.ts";
import { cleanUp, inbox } from "./servers.ts";

const cleanups: Cleanups = [];
afterEach(async () => {
  await cleanUp(cleanups);
  vi.unstubAllEnvs();
});

const QUIET = { listen: "127.0.0.1:0", access_log: false, log_level: "off", routes: [{ respond: {} }] };

/** What a collector gets for one request. `COLLECTOR` in a value stands for its URL. */
async function exportsWith(variables: Record<string, string>, { headers = {}, count = 1 } = {}) {
  const collector = await inbox(cleanups);
  for (const name of Object.keys(process.env)) if (OWN_VARIABLE.test(name)) vi.stubEnv(name, undefined);
  const all = { EXPORTER_OTLP_ENDPOINT: "COLLECTOR", TRACES_SAMPLER: "always_on", ...variables };
  for (const [name, value] of Object.entries(all))
    vi.stubEnv(`OTEL_${name}`, value.replace("COLLECTOR", collector.url));
  const gateway = await startGateway({ ...QUIET, admin: false });
  try {
    await (
      await fetch(`${gateway.url}/a-long-path`, { headers: { ...headers, connection: "close" } })
    ).text();
  } finally {
    await gateway.close();
  }
  // On a busy machine, closing may stop waiting before the export arrives.
  await until("the export", () => collector.received.length >= count);
  return collector.received;
}

describe("startGateway", () => {
  it("gives the addresses that it bound, and closes", async () => {
    const gateway = await startGateway({ ...QUIET, admin: "127.0.0.1:0", tracing: false });
    cleanups.push(() => gateway.close());
    expect((await fetch(`${gateway.url}/`)).status).toBe(200);
    expect((await fetch(`${gateway.adminUrl}/healthz`)).status).toBe(200);
  });

  it("rejects with every problem in the message", async () => {
    const config = { ...QUIET, admin: false, first_mistake: 1, second_mistake: 2 };
    await expect(startGateway(config)).rejects.toThrow(/first_mistake.*second_mistake/s);
  });
});

describe("OTEL_ variables", () => {
  it("export JSON to /v1/traces, as the service weir", async () => {
    const [sent] = await exportsWith({});
    expect(sent).toMatchObject({ path: "/v1/traces", headers: { "content-type": "application/json" } });
    expect(JSON.parse(String(sent.body)).resourceSpans[0].resource.attributes).toContainEqual({
      key: "service.name",
      value: { stringValue: "weir" },
    });
  });

  it("set the address, headers, compression, resource and length of values", async () => {
    const [sent] = await exportsWith({
      EXPORTER_OTLP_TRACES_ENDPOINT: "COLLECTOR/own",
      EXPORTER_OTLP_HEADERS: "x-team=shop",
      EXPORTER_OTLP_COMPRESSION: "gzip",
      SERVICE_NAME: "edge",
      RESOURCE_ATTRIBUTES: "zone=a",
      SPAN_ATTRIBUTE_VALUE_LENGTH_LIMIT: "7",
    });
    expect(sent).toMatchObject({ path: "/own", headers: { "x-team": "shop" } });
    const [{ resource, scopeSpans }] = JSON.parse(String(gunzipSync(sent.body))).resourceSpans;
    expect(resource.attributes).toContainEqual({ key: "service.name", value: { stringValue: "edge" } });
    expect(resource.attributes).toContainEqual({ key: "zone", value: { stringValue: "a" } });
    expect(scopeSpans[0].spans[0].attributes).toContainEqual({
      key: "url.path",
      value: { stringValue: "/a-long" },
    });
  });

  it.each(["EXPORTER_OTLP_PROTOCOL", "EXPORTER_OTLP_TRACES_PROTOCOL"])(
    "choose protobuf by %s",
    async (name) => {
      const [sent] = await exportsWith({ [name]: "http/protobuf" });
      expect(sent.headers["content-type"]).toBe("application/x-protobuf");
    },
  );

  it.each([
    [{ SDK_DISABLED: "true" }, 0],
    [{ TRACES_EXPORTER: "none" }, 0],
    [{ TRACES_SAMPLER: "always_off" }, 0],
    [{ TRACES_SAMPLER: "traceidratio", TRACES_SAMPLER_ARG: "0" }, 0],
    [{ TRACES_SAMPLER: "traceidratio", TRACES_SAMPLER_ARG: "1" }, 1],
    [{ TRACES_SAMPLER: "parentbased_always_off" }, 1],
    [{ TRACES_SAMPLER: "parentbased_traceidratio", TRACES_SAMPLER_ARG: "0" }, 1],
  ])("with %j, export a sampled caller's request %i times", async (variables, count) => {
    const traceparent = "00-0af7651916cd43dd8448eb211c80319c-b7ad6b7169203331-01";
    expect(await exportsWith(variables, { headers: { traceparent }, count })).toHaveLength(count);
  });
});
