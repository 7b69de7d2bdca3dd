import { mkdirSync, readFileSync, renameSync, rmSync } from "node:fs";
import { dirname, join } from "node:path";
import { describe, expect, it } from "vitest";
import { compileFormat } from "../../gateway/envoy/formats/format.ts";
import { compileTime } from "../../gateway/envoy/formats/time.ts";
import { backend } from "../support/backend.ts";
import { saveFiles } from "../support/certificates.ts";
import { proxyTo } from "../support/gateway.ts";

async function logging(settings: object, host: Parameters<typeof proxyTo>[0] | undefined = undefined) {
  const to = join(saveFiles({}), "access.log");
  const weir = await proxyTo(host ?? (await backend()), {
    listeners: [{ address: "127.0.0.1:0", access_logs: [{ to, ...settings }] }],
  });
  return { weir, to, written: (path = to) => expect.poll(() => readFileSync(path, "utf8")) };
}

describe("a format string", () => {
  it.each([
    ["%DYNAMIC_METADATA(a:b)%", "the command %DYNAMIC_METADATA% is not supported"],
    ["100% sure", "the % at character 4 starts no command"],
    ["%REQ()%", "in %REQ()%, it needs a header name"],
    ["%DURATION(ms)%", "it takes no argument"],
    ["%START_TIME(%Q)%", "the time pattern %Q is not supported"],
    ["%PATH(NQ:constructor)%", "it takes WQ or NQ"],
  ])("is refused by name: %s", (template, message) => {
    expect(() => compileFormat(template)).toThrow(message);
  });

  it.each([
    ["", "2026-03-04T05:06:07.089Z"],
    ["%Y/%m/%dT%H:%M:%S%z %s", "2026/03/04T05:06:07+0000 1772600767"],
    ["%a %d/%b/%Y:%T.%3f", "Wed 04/Mar/2026:05:06:07.089"],
    ["%FT%R:%E6S%Ez", "2026-03-04T05:06:07.089000+00:00"],
  ])("writes the time as %j", (pattern, text) => {
    expect(compileTime(pattern)(Date.UTC(2026, 2, 4, 5, 6, 7, 89))).toBe(text);
  });
});

describe("a listener's access_logs", () => {
  it("write Envoy's own line unless given a format", async () => {
    const replies: { end(text: string): void }[] = [];
    const host = await backend((reply) => replies.push(reply));
    const { weir, written } = await logging({}, host);
    const answered = weir.send("/a?b", {
      method: "PUT",
      body: "hi",
      headers: { host: "app.test", "user-agent": "curl" },
    });
    await expect.poll(() => replies.length).toBe(1);
    await weir.clock.advance(12);
    replies[0]?.end("done");
    await answered;
    const { id } = await weir.ended();
    await written().toBe(
      `[2026-01-01T00:00:00.000Z] "PUT /a?b HTTP/1.1" 200 - 2 4 12 - "127.0.0.1" "curl" "${id}" "app.test" "${host.address}"\n`,
    );
  });

  it("keep a client's control characters out of a line, and its secrets out of JSON", async () => {
    const text = await logging({ format: "%REQ(x-note)%" });
    await text.weir.send("/", { headers: { "x-note": "a\x9b2J\tb" } });
    await text.written().toBe("a\\u009b2J\\u0009b\n");

    const json = await logging({
      json: { code: "%RESPONSE_CODE%", key: "%REQ(x-api-key):4%", none: "%REQ(x)%" },
    });
    await json.weir.send("/", { headers: { "x-api-key": "hunter2" } });
    await json.written().toBe('{"code":200,"key":"REDA","none":null}\n');
  });

  it("start a rotated file afresh when reopened, and lose no line at the end", async () => {
    const { weir, to, written } = await logging({ format: "%REQ(:PATH)%" });
    await weir.send("/before");
    await written().toBe("/before\n");
    renameSync(to, `${to}.1`);
    weir.running.telemetry.customLogs.reopen();
    await weir.send("/after");
    await weir.ended(2);
    await weir.running.close(0);
    expect([`${to}.1`, to].map((path) => readFileSync(path, "utf8"))).toEqual(["/before\n", "/after\n"]);
  });

  it("count the lines that a failing file loses, and carry on once it works", async () => {
    const { weir, to, written } = await logging({ format: "%REQ(:PATH)%" });
    rmSync(dirname(to), { recursive: true });
    await weir.send("/lost");
    await expect.poll(() => weir.metric("weir_telemetry_dropped_total", { signal: "logs" })).toBe(1);
    mkdirSync(dirname(to));
    await weir.send("/kept");
    await written().toBe("/kept\n");
  });

  it("stop a start when the file cannot be written", async () => {
    await expect(logging({ to: join(saveFiles({}), "missing", "access.log") })).rejects.toThrow(
      /cannot write the access log .*ENOENT/,
    );
  });
});
