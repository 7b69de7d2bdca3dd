import { expect, it, vi } from "vitest";
import { configOf } from "../server/support.ts";
import { gateway } from "../support/gateway.ts";

const loaded = vi.hoisted(() => [] as string[]);
vi.mock("jose", (original) => {
  loaded.push("jose");
  return original();
});
vi.mock("../../gateway/policies/auth/engine.ts", (original) => {
  loaded.push("engine");
  return original();
});

it("loads each part only once a config uses it", async () => {
  const weir = await gateway({ routes: [{ respond: {} }] });
  const use = (auth: object) => weir.running.apply(configOf({ routes: [{ respond: {}, auth }] }));
  expect(loaded).toEqual([]);
  await use({ api_key: { keys: {} } });
  expect(loaded).toEqual(["engine"]);
  await use({ jwt: { issuer: "a", audience: "b", jwks_url: `${weir.adminUrl}/no-keys` } });
  expect(loaded).toEqual(["engine", "jose"]);
});
