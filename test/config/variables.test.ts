// biome-ignore-all lint/suspicious/noTemplateCurlyInString: the config's own syntax for variables
import { expect, it } from "vitest";
import { errorsOf, load, UPSTREAMS } from "./files.ts";

it.each([
  ["${A}", { A: "one" }, "one"],
  ["${A}", { A: "" }, ""],
  ["${A:-two}", {}, "two"],
  ["${A:-two}", { A: "" }, "two"],
  ["<${A}${A}>", { A: "007" }, "<007007>"],
  ["$${A} $1 $$", { A: "one" }, "${A} $1 $$"],
  ["${A}", { A: "x\nadmin: false # ${B} $&" }, "x\nadmin: false # ${B} $&"],
])("reads %s with %j as %j", async (written, env, body) => {
  const { config } = await load(`# \${UNSET}\nroutes:\n  respond:\n    body: ${written}`, env);
  expect(config.routes[0]?.respond?.body).toBe(body);
});

it("reports an unset variable once, beside the other errors", async () => {
  expect(await errorsOf(`${UPSTREAMS}routes:\n  upstream: \${NAME}\n  timeout: 5`)).toEqual([
    "3:13: routes.upstream: the environment variable NAME is not set; set it, or write ${NAME:-default}",
    expect.stringContaining("has no unit"),
  ]);
});

it("says to quote a variable inside brackets", async () => {
  expect(await errorsOf("routes: { upstream: ${NAME} }")).toEqual([
    expect.stringMatching(/^1:.*needs quotes/),
  ]);
});

it.each(["hunter2", ' hunter2: "x" ', "http://HUNTER2/path", "(hunter2", "hunter2\n"])(
  "never echoes the value %j",
  async (secret) => {
    const errors = await errorsOf(
      `upstreams: { orders: { hosts: "\${S}", balance: "\${S}" } }
routes:
  - { name: "\${S}", upstream: "\${S}", timeout: "\${S}", retry: "\${S}", mirror: "\${S}" }
  - { name: "\${S}", upstream: orders, match: { prefix: "\${S}" } }
  - { upstream: orders, match: { regex: "(\${S}" } }
`,
      { S: secret },
    );
    expect(errors).toHaveLength(9);
    for (const error of errors) {
      expect(error).not.toMatch(/hunter/i);
      expect(error).toContain("${S}");
    }
  },
);
