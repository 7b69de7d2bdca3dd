import { expect, it } from "vitest";
import { api, STRANGER, TOKEN, useToken } from "../admin/support.ts";
import { gateway } from "../support/gateway.ts";
import { weir } from "./program.ts";

const exposed = () => gateway({ admin: "0.0.0.0:0", routes: [{ respond: {} }] });

it("prints the log's sign-in link again, under the name that other links use", async () => {
  useToken("");
  const running = await exposed();
  const [{ admin: link }] = running.eventsOf("listening");
  expect(link).toMatch(/^http:\/\/localhost:\d+\/#token=./);
  expect((await weir(["console", "--admin", new URL(link).origin]).ended).stdout).toBe(`${link}\n`);
  expect((await api(running, "/api/token", { method: "POST", headers: STRANGER })).status).toBe(401);
});

it("takes a given token from its own environment, since the gateway never tells that", async () => {
  useToken();
  const running = await exposed();
  expect((await api(running, "/api/token", { method: "POST" })).json).toEqual({ token: null });
  const env = { WEIR_CONSOLE_URL: "https://ops.example/weir/" };
  const { stdout } = await weir(["console", "--admin", running.adminUrl], env).ended;
  expect(stdout).toBe(`https://ops.example/weir/#token=${encodeURIComponent(TOKEN)}\n`);
});
