import { dirname } from "node:path";
import { expect, it } from "vitest";
import { parse } from "yaml";
import { loadConfig } from "../../gateway/cli/load.ts";
import { MAX_FILE_BYTES } from "../../gateway/config/source/read.ts";
import { errorsOf, load, saveConfig, UPSTREAMS } from "./files.ts";

const CLEAN = `# Café\n${UPSTREAMS}routes:\n  - respond:\n      body: |\n        one\n        two\n`;

it.each([
  ["a byte-order mark", `\uFEFF${CLEAN}`],
  ["UTF-16 LE", Buffer.from(`\uFEFF${CLEAN}`, "utf16le")],
  ["UTF-16 BE", Buffer.from(`\uFEFF${CLEAN}`, "utf16le").swap16()],
  ["UTF-16 with no mark", Buffer.from(CLEAN, "utf16le")],
  ["a legacy code page in a comment", Buffer.from(CLEAN, "latin1")],
  ["CRLF", CLEAN.replaceAll("\n", "\r\n")],
  ["CR", CLEAN.replaceAll("\n", "\r")],
  ["document marks", `---\n${CLEAN}---\n`],
  ["JSON with tabs", JSON.stringify({ $schema: "weir.schema.json", ...parse(CLEAN) }, null, "\t")],
])("reads a file with %s like a clean one", async (_, content) => {
  const { config } = await load(content);
  expect(config.routes[0]?.respond?.body).toBe("one\ntwo\n");
  expect(config).toEqual((await load(CLEAN)).config);
});

it.each([
  [
    "a legacy code page in a value",
    Buffer.from("routes:\n  respond: { body: café }", "latin1"),
    /^2:20: .*not UTF-8/,
  ],
  ["a Markdown fence", "```yaml\nroutes:\n  respond: {}\n```\n", /^1:1: this line is Markdown/],
  ["a JSON comment", '// note\n{\n  "routes": { "respond": {} }\n}', /^1:1: a comment starts with "#"/],
  [
    "a tab above other lines",
    "routes:\n\t- name: a\n    match: {}\n    respond: {}\n    timeout: 1s",
    /^2:1: a tab is used to indent/,
  ],
  [
    "a tab under a nested key",
    "a:\n  b:\n\t- c: d\n      e:\n        f: g\n",
    /^3:1: a tab is used to indent/,
  ],
  ["a no-break space", "routes:\n  - name:\u00a0a\n    respond: {}", /^2:5: .* is a no-break space/],
  ["a tab", "routes:\n\t- upstream: a", /^2:1: a tab is used to indent/],
  [
    "a duplicate key",
    "routes:\n  respond: {}\n  respond: {}",
    /^3:3: routes.respond: duplicate key.* line 2$/,
  ],
  ["two documents", "routes: []\n---\nroutes: []", /^2:1: a second document/],
  ["only comments", "# nothing\n", /^1:1: the file holds no settings/],
  ["a bare wildcard", "routes:\n  match:\n    host: *.example.com", /^3:11: .*"\*" needs quotes/],
  ["a bare IPv6 address", "listen: [::1]:80", /^1:14: an IPv6 address needs quotes/],
  ["a regex in double quotes", 'a: "\\d+"', /^1:5: .*use single quotes/],
  ["typographic quotes", "routes:\n  respond:\n    body: “hi”", /^3:11: .*typographic quotes/],
  ["a stray dash", "routes:\n  - respond: {}\n  -\n", /^3:4: routes\[1\]: has no value/],
  ["binary content", Buffer.from([0x50, 0x4b, 3, 4, 0, 0]), /not UTF-8 or UTF-16 text/],
  ["an alias that holds itself", "x-a: &a [*a]", /an alias holds itself/],
  ["an id too long for JSON", "routes:\n  respond:\n    json: 9007199254740993", /^3:11: .*put it in quotes/],
])("names the line and cause for %s", async (_, content, message) => {
  expect(await errorsOf(content)).toEqual([expect.stringMatching(message)]);
});

it("tells a missing file from a folder", async () => {
  const file = saveConfig("");
  await expect(loadConfig(`${file}.old`)).rejects.toThrow(`${file}.old: error: no such file`);
  await expect(loadConfig(dirname(file))).rejects.toThrow("this is a folder");
});

it("keeps the spelling of numbers used as text, but not under json", async () => {
  const { config } = await load(`routes:
  respond:
    headers: { a: 1.10, b: 007, c: 9007199254740993, d: 1e3, e: True, 010: x }
    json: { price: 1.10, sold: True }
`);
  expect(config.routes[0]?.respond).toMatchObject({
    headers: { a: "1.10", b: "007", c: "9007199254740993", d: "1e3", e: "True", "010": "x" },
    json: { price: 1.1, sold: true },
  });
});

it("lets own keys beat merged ones, and earlier merges beat later ones", async () => {
  const { config } = await load(`${UPSTREAMS}x-a: &a { timeout: 1s, idle_timeout: 1s }
x-b: &b { timeout: 2s, idle_timeout: 2s, upstream: orders }
routes:
  - timeout: 3s
    <<: [*a, *b]
`);
  expect(config.routes[0]).toMatchObject({ timeout: 3000, idle_timeout: 1000, upstream: "orders" });
});

it("refuses a file one byte past the size limit", async () => {
  const largest = "routes: { respond: {} }\n#".padEnd(MAX_FILE_BYTES, "x");
  expect(await errorsOf(largest)).toEqual([]);
  expect(await errorsOf(`${largest}x`)).toEqual(["the file is larger than the most allowed, 8 MiB"]);
}, 30_000);

it("refuses aliases that multiply without end", async () => {
  const levels = Array.from(
    { length: 30 },
    (_, level) => `x-${level + 1}: &a${level + 1} [*a${level}, *a${level}]`,
  );
  expect(await errorsOf(`x-0: &a0 x\n${levels.join("\n")}`)).toEqual([
    expect.stringContaining("aliases expanded"),
  ]);
}, 30_000);

it("loads 10,000 routes that share an anchor", async () => {
  const routes = Array.from(
    { length: 10_000 },
    (_, index) => `  - { <<: *base, match: { prefix: /r${index} } }\n`,
  );
  const { config, warnings } = await load(
    `${UPSTREAMS}x-base: &base { upstream: orders }\nroutes:\n${routes.join("")}`,
  );
  expect(config.routes[9999]).toMatchObject({ upstream: "orders", match: { prefix: "/r9999" } });
  expect(warnings).toEqual([]);
}, 60_000);
