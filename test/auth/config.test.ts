import { Command } from "commander";
import { expect, it, onTestFinished, vi } from "vitest";
import { registerCheck } from "../../gateway/cli/check.ts";
import { errorsOf, load, printed, saveConfig, UPSTREAMS } from "../config/files.ts";
import { KEY } from "./support.ts";

const route = (keys: string) => `${UPSTREAMS}routes: [{ upstream: orders, ${keys} }]`;
const jwt = (keys: string) => `{ jwt: { issuer: a, audience: b, jwks_url: "https://a.test", ${keys} } }`;

it.each([
  ["", "auth: needs one of jwt, api_key, forward"],
  ["{ forward: orders, api_key: { keys: {} } }", "give only one of"],
  ["{ forward: order }", 'no upstream is named "order"'],
  ["{ forward: { upstream: orders, caller_header: x-auth-token } }", "metrics would show this secret"],
  ["{ jwt: { issuer: a, audience: b } }", "needs one of jwks_url, jwks_file"],
  ["{ jwt: { issuer: a, jwks_file: k } }", "audience"],
  [jwt("algorithms: [HS256]"), "RS256"],
  [jwt("scopes: read write"), "write several as a list"],
  [jwt("pass_claims: { host: sub }"), "weir manages this header"],
  ["{ api_key: { keys: { a: '' } } }", "cannot be empty"],
  ["{ api_key: { keys: { a: hunter2, b: hunter2 } } }", "has the same key as a"],
  ["{ api_key: { keys: { a: hunter2 b } } }", "no spaces"],
])("refuses auth: %s", async (auth, message) => {
  const errors = await errorsOf(route(`auth: ${auth}`));
  expect(errors).toEqual([expect.stringContaining(message)]);
  expect(errors[0]).not.toContain("hunter2");
});

it.each([
  ["rate_limit: { requests: 1, by: caller }", "counts by address"],
  ["cache: true, auth: { forward: orders }", "stores nothing"],
  [`caller: "header:x-user", auth: ${jwt("pass_claims: { x-user: sub }")}`, "as the client sent it"],
  ["auth: { api_key: { keys: { a: short } } }", "short enough to guess"],
])("warns of %s", async (keys, message) => {
  expect(printed((await load(route(keys))).warnings)).toEqual([expect.stringContaining(message)]);
});

it("hides keys from weir check --json", async () => {
  const file = saveConfig(route(`auth: { api_key: { keys: { a: ${KEY} } } }`));
  const print = vi.spyOn(console, "log").mockImplementation(() => {});
  onTestFinished(() => print.mockRestore());
  const program = new Command();
  registerCheck(program);
  await program.parseAsync(["check", "--json", file], { from: "user" });
  expect(JSON.parse(print.mock.calls[0][0]).routes[0].auth.api_key.keys).toEqual({ a: ["REDACTED"] });
});
