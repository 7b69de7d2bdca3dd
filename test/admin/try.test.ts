import { describe, expect, it } from "vitest";
import { BODY_MS, MAX_TRY_BYTES } from "../../gateway/admin/api/try.ts";
import { backend, deadAddress } from "../support/backend.ts";
import { proxyTo } from "../support/gateway.ts";
import { api } from "./support.ts";

const attempt = (weir: { adminUrl: string }, input: unknown) =>
  api(weir, "/api/try", { method: "POST", body: JSON.stringify(input) });

describe("trying a request", () => {
  it("sends it through the listener, and returns the reply with its record", async () => {
    const app = await backend((reply) => reply.writeHead(201, { "set-cookie": "sid=hunter2" }).end("made"));
    const weir = await proxyTo(app);
    const { json, text } = await attempt(weir, {
      method: "delete",
      path: "/café 1",
      headers: { "x-a": "b" },
      body: "é",
    });
    expect(json).toMatchObject({
      status: 201,
      body: "made",
      truncated: false,
      request: { route: "main", host: app.address },
    });
    expect(text).not.toContain("hunter2");
    expect(app.seen).toMatchObject([
      { method: "DELETE", url: "/caf%C3%A9%201", headers: { "x-a": "b" }, body: Buffer.from("é") },
    ]);
  });

  it("names the cause of a failure", async () => {
    const weir = await proxyTo(await deadAddress());
    expect((await attempt(weir, { path: "/" })).json).toMatchObject({
      status: 502,
      request: { cause: "connect_failure" },
    });
  });

  it("shows the start of a large reply, and of an endless one", async () => {
    const weir = await proxyTo(
      await backend((reply, { url }) =>
        reply.write(url === "/large" ? Buffer.alloc(2 * MAX_TRY_BYTES, "x") : "tick"),
      ),
    );
    const large = (await attempt(weir, { path: "/large" })).json;
    expect([large.body.length, large.truncated]).toEqual([MAX_TRY_BYTES, true]);

    const endless = attempt(weir, { path: "/" });
    await expect.poll(() => weir.clock.pending()).toContain(BODY_MS);
    await weir.clock.advance(BODY_MS);
    expect((await endless).json).toMatchObject({ status: 200, truncated: true });
    await expect.poll(() => weir.running.services.records.inFlight.size).toBe(0);
  });

  it("reaches nothing but the listener, and refuses what is no request", async () => {
    const [app, other] = [await backend(), await backend()];
    const weir = await proxyTo(app);
    await attempt(weir, { path: `//${other.address}/`, headers: { host: other.address } });
    const refused = [
      { path: `http://${other.address}/` },
      { path: "/", listener: other.address },
      { path: "/", method: "CONNECT" },
      { path: "/", method: "GET /x" },
      { path: "/", headers: { a: "b\r\nc: d" } },
      null,
    ];
    for (const input of refused) expect((await attempt(weir, input)).status, JSON.stringify(input)).toBe(400);
    expect((await api(weir, "/api/try", { method: "POST", body: "{" })).status).toBe(400);
    expect([app.seen.length, other.seen.length]).toEqual([1, 0]);
  });
});
