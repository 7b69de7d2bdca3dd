import { execFile } from "node:child_process";
import { dirname } from "node:path";
import { promisify } from "node:util";
import { describe, expect, it } from "vitest";
import { describeWith } from "../support/needs.ts";
import { json, mirrored, named } from "./support.ts";

describe("secrets", () => {
  it("are compared, but stay out of the report", async () => {
    const body = (n) => ({
      access_token: `hush${n}`,
      card: { number: `hush${n}`, [`hush${n}@a.test`]: 1 },
      link: `https://a.test/x?sig=hush${n}`,
      packed: JSON.stringify({ password: `hush${n}` }),
      echo: `${n} hush-from-header`,
      id: `eyJhbGciOiJub25lIn0.hush${n}`,
      ...(n === 1 && { user: { name: "Ann", password: "hush", card: { number: "hush" } } }),
    });
    const answer = (n) => json(body(n), 200, { "set-cookie": `sid=hush${n}` });
    const compare = { redact: "**.card", headers: "set-cookie" };
    const weir = await mirrored({ production: answer(1), staging: answer(2) }, { compare });
    await weir.send("/pay?api_key=hush&page=2&state=eyJhbGciOiJub25lIn0.hush", {
      method: "POST",
      headers: { authorization: "Token hush-from-header", cookie: "sid=hush" },
      body: '{"password":"hush","card":{"number":"hush"},"amount":5}',
    });
    const report = await weir.report();
    expect(JSON.stringify(report)).not.toContain("hush");
    expect(named(report)).toEqual(
      expect.arrayContaining([
        "header:set-cookie value",
        "access_token value",
        "card.number value",
        "echo value",
      ]),
    );
    const [example] = report.differences.find(({ field }) => field === "user").examples;
    expect(example.production).toBe('{"name":"Ann","password":"REDACTED","card":"REDACTED"}');
    expect(example.curl).toContain("/pay?api_key=REDACTED&page=2");
    expect(example.curl).toContain('"amount":5');
  });

  it.each([
    ["a form", (n) => `access_token=hush${n}&scope=all`, {}],
    ["a page", (n) => `<input name="csrf" value="hush${n}">`, {}],
    ["a bare key", (n) => `hush${n}-0123456789abcdefghij`, {}],
    ["broken JSON with a field to redact", (n) => `{"iban":"hush${n}"`, { redact: "iban" }],
  ])("in %s are not quoted", async (_, text, compare) => {
    const weir = await mirrored({ production: json(text(1)), staging: json(text(2)) }, { compare });
    await weir.send("/", { method: "POST", body: "password=hush" });
    const report = await weir.report();
    expect(named(report)).toEqual(["body value"]);
    expect(JSON.stringify(report)).not.toContain("hush");
  });
});

it("an example names its request and trace, with values short and printable", async () => {
  const weir = await mirrored(
    { production: json({ a: "x" }), staging: json({ a: `\u009b2J${"y".repeat(5000)}` }) },
    { compare: true },
  );
  const traceId = "ab".repeat(16);
  await weir.send("/", {
    headers: { "x-request-id": "r-1", traceparent: `00-${traceId}-${"cd".repeat(8)}-01` },
  });
  const [example] = (await weir.report()).differences[0].examples;
  expect(example).toMatchObject({ request_id: "r-1", trace_id: traceId });
  expect(example.staging).toMatch(/^"\\u009b2Jy{191}…$/);
});

describeWith(["curl"], "an example's curl line", ({ curl }) => {
  it("repeats the request exactly, whatever a shell would make of its text", async () => {
    const weir = await mirrored({ production: 200, staging: 500 }, { compare: true });
    const awkward = `it's $(echo a) \`echo b\` "c" \\ !`;
    await weir.send("/o'brien/$HOME;x?f[0]={a,b}&q=*", {
      method: "PATCH",
      headers: { "x-note": awkward, "x-empty": "", "content-type": "application/json" },
      body: `{"id":9007199254740993,"note":${JSON.stringify(`${awkward}\né`)}}`,
    });
    const [example] = (await weir.report()).differences[0].examples;
    await promisify(execFile)("/bin/sh", ["-c", example.curl], { env: { PATH: dirname(curl) } });
    const [first, repeat] = weir.production.seen;
    expect(repeat).toMatchObject({ method: "PATCH", url: first.url, body: first.body });
    expect(repeat.headers).toMatchObject({
      "x-note": awkward,
      "x-empty": "",
      "content-type": "application/json",
    });
  });
});
