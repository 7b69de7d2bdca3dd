import { expect, it } from "vitest";
import manifest from "../../package.json" with { type: "json" };
import { saveConfig, UPSTREAMS } from "../config/files.ts";
import { authority } from "../support/certificates.ts";
import { weir } from "./program.ts";

it("passes a valid file, with its warnings on standard error", async () => {
  const file = saveConfig(`${UPSTREAMS}routes: { respond: {} }`);
  expect(await weir(["check", file, "--no-files"]).ended).toEqual({
    status: 0,
    stdout: `${file} is valid: 1 route, 1 upstream, 1 warning\n`,
    stderr: `${file}:1:14: warning: upstreams.orders: no route uses this upstream\n`,
  });
});

it("fails a bad file with its errors and nothing else", async () => {
  const file = saveConfig(`${UPSTREAMS}routes:\n  - upstream: order`);
  expect(await weir(["check", file]).ended).toEqual({
    status: 1,
    stdout: "",
    stderr: `${file}:3:5: error: routes[0].upstream: no upstream is named "order"; did you mean "orders"?\n`,
  });
});

it("prints the model as JSON, without text from the environment", async () => {
  const header = `Bearer \${TOKEN}`;
  const file = saveConfig(
    `${UPSTREAMS}routes: { upstream: orders, request_headers: { set: { a: "${header}" } } }`,
  );
  const { stdout } = await weir(["check", file, "--json"], { TOKEN: "hünter2" }).ended;
  expect(JSON.parse(stdout).routes[0]).toMatchObject({
    timeout: 15_000,
    request_headers: { set: { a: header } },
  });
});

it("reads certificates unless told not to, and never prints a key", async () => {
  const { key } = authority().issue("a.test");
  const file = saveConfig(
    `routes: { respond: {} }\nlisteners:\n  address: 0\n  tls:\n    certificates:\n      cert: tls.crt\n      key: ${JSON.stringify(key)}`,
  );
  const [read, unread] = await Promise.all([
    weir(["check", file]).ended,
    weir(["check", file, "--no-files", "--json"]).ended,
  ]);
  expect(read.status).toBe(1);
  expect(read.stderr).toContain(`${file}:6:7: error: `);
  expect(read.stderr).toContain(`${file.replace("weir.yaml", "tls.crt")}: no such file`);
  expect(JSON.parse(unread.stdout).listeners[0].tls.certificates).toEqual([
    { cert: "tls.crt", key: "REDACTED" },
  ]);
});

it("prints its version", async () => {
  expect(await weir(["--version"]).ended).toMatchObject({ status: 0, stdout: `${manifest.version}\n` });
});

it("suggests the command that was meant", async () => {
  expect(await weir(["chekc"]).ended).toMatchObject({
    status: 1,
    stderr: expect.stringContaining("Did you mean check?"),
  });
});
