import { once } from "node:events";
import { request } from "node:http";
import { Duplex } from "node:stream";
import { buffer } from "node:stream/consumers";
import fc from "fast-check";
import { describe, expect, it } from "vitest";
import { mutatedReply, parse, runs, validReply } from "./parse.ts";

const HEAD = "HTTP/1.1 200 OK\r\n";
const CHUNKED = `${HEAD}Transfer-Encoding: chunked\r\n\r\n`;
const cuts = fc.array(fc.nat(), { maxLength: 12 });

async function parsedByNode(text: string) {
  const socket = new Duplex({ read() {}, write: (_chunk, _encoding, done) => done() });
  const interim: [number, string[]][] = [];
  const sent = request({ createConnection: () => socket });
  sent.on("information", ({ statusCode, rawHeaders }) => interim.push([statusCode, rawHeaders])).end();
  socket.push(text, "latin1");
  socket.push(null);
  const [reply] = await once(sent, "response");
  const body = (await buffer(reply)).toString("latin1");
  const { statusCode: status, statusMessage, rawHeaders: headers, rawTrailers: trailers } = reply;
  return { interim, status, statusText: statusMessage || undefined, headers, body, trailers };
}

describe("the reply parser", () => {
  it("reads valid replies as Node's own parser does", async () => {
    await fc.assert(
      fc.asyncProperty(validReply, async (text) => {
        expect(parse(text, [], { close: true })).toMatchObject({
          ...(await parsedByNode(text)),
          outcome: "ended",
        });
      }),
      runs(300),
    );
  });

  it("reads any split of the same bytes alike, valid or not, and never throws", () => {
    fc.assert(
      fc.property(
        fc.oneof(validReply, mutatedReply),
        cuts,
        fc.constantFrom("GET", "HEAD"),
        (text, at, method) => {
          const whole = parse(text, [], { method, close: true });
          expect(parse(text, at, { method, close: true })).toEqual(whole);
          expect(
            parse(
              text,
              [...text].map((_, index) => index),
              { method, close: true },
            ),
          ).toEqual(whole);
        },
      ),
      runs(1500),
    );
  });

  it("hands on only fields that can be written again, with at most one way to frame the body", () => {
    fc.assert(
      fc.property(mutatedReply, (text) => {
        const { interim, headers = [], trailers = [], outcome, body } = parse(text, [], { close: true });
        for (const [index, each] of [...interim.flatMap(([, own]) => own), ...headers, ...trailers].entries())
          expect(each).toMatch(
            index % 2 === 0 ? /^[!#$%&'*+.^_`|~\w-]+$/ : /^(?![ \t])[\t -~\x80-\xff]*(?<![ \t])$/,
          );
        const framing = headers.flatMap((name, index) =>
          index % 2 === 0 && /^(content-length|transfer-encoding)$/i.test(name)
            ? [headers[index + 1] ?? ""]
            : [],
        );
        expect(framing.length).toBeLessThanOrEqual(1);
        if (outcome === "ended" && body !== "" && /^\d/.test(framing[0] ?? ""))
          expect(body).toHaveLength(Number(framing[0]));
      }),
      runs(1500),
    );
  });

  it.each([
    [
      "a space after chunked",
      `${HEAD}Transfer-Encoding: chunked \r\n\r\n2\r\nok\r\n0\r\n\r\n`,
      ["Transfer-Encoding", "chunked"],
    ],
    ["lines that end in LF alone", "HTTP/1.1 200 OK\nContent-Length: 2\n\nok", ["Content-Length", "2"]],
    ["two equal lengths", `${HEAD}Content-Length: 2\r\ncontent-length: 2\r\n\r\nok`, ["Content-Length", "2"]],
    ["equal lengths on one line", `${HEAD}Content-Length: 2, 2\r\n\r\nok`, ["Content-Length", "2"]],
    ["no reason", "HTTP/1.1 200\r\nContent-Length: 2\r\n\r\nok", ["Content-Length", "2"]],
    ["a space after a chunk's size", `${CHUNKED}2  \r\nok\r\n0\r\n\r\n`, ["Transfer-Encoding", "chunked"]],
    [
      "HTTP/1.0 that asks to persist",
      "HTTP/1.0 200 OK\r\nConnection: Keep-Alive\r\nContent-Length: 2\r\n\r\nok",
      ["Connection", "Keep-Alive", "Content-Length", "2"],
    ],
  ])("takes %s, and the connection again", (_, text, headers) => {
    expect(parse(text)).toMatchObject({ status: 200, headers, body: "ok", outcome: "ended", reusable: true });
  });

  it.each([
    [
      "a folded header",
      `${HEAD}A: b\r\n\t c\r\nContent-Length: 2\r\n\r\nok`,
      { headers: ["A", "b c", "Content-Length", "2"] },
    ],
    ["a space before a colon", `${HEAD}Content-Length : 2\r\n\r\nok`, { headers: ["Content-Length", "2"] }],
    ["a blank line before the status", `\r\n${HEAD}Content-Length: 2\r\n\r\nok`, {}],
    ["chunk lines that end in LF alone", `${CHUNKED}2\nok\n0\n\n`, {}],
    ["chunks from HTTP/1.0", `${CHUNKED.replace("1.1", "1.0")}2\r\nok\r\n0\r\n\r\n`, {}],
    ["plain HTTP/1.0", "HTTP/1.0 200 OK\r\nContent-Length: 2\r\n\r\nok", {}],
    ["Connection: close", `${HEAD}Connection: x, Close\r\nContent-Length: 2\r\n\r\nok`, {}],
    ["a keep-alive too short to rely on", `${HEAD}Keep-Alive: timeout=1\r\nContent-Length: 2\r\n\r\nok`, {}],
    ["bytes after the reply", `${HEAD}Content-Length: 2\r\n\r\nok\r\n`, {}],
    ["a 204 that announces a body", "HTTP/1.1 204 x\r\nContent-Length: 2\r\n\r\n", { body: "" }],
  ])("takes %s, but not the connection again", (_, text, more) => {
    expect(parse(text)).toMatchObject({ body: "ok", outcome: "ended", reusable: false, ...more });
  });

  it.each([
    ["lengths that differ", `${HEAD}Content-Length: 2\r\nContent-Length: 3\r\n\r\n`],
    ["lengths that differ on one line", `${HEAD}Content-Length: 2, 3\r\n\r\n`],
    ["a signed length", `${HEAD}Content-Length: +2\r\n\r\n`],
    ["an empty length", `${HEAD}Content-Length:\r\n\r\n`],
    ["a length past what a number holds", `${HEAD}Content-Length: 9007199254740993\r\n\r\n`],
    ["a length beside chunks", `${HEAD}Transfer-Encoding: chunked\r\nContent-Length: 2\r\n\r\n`],
    ["a coding that it cannot pass on", `${HEAD}Transfer-Encoding: gzip, chunked\r\n\r\n`],
    ["chunked twice", `${HEAD}Transfer-Encoding: chunked\r\nTransfer-Encoding: chunked\r\n\r\n`],
    ["a CR within a line", `${HEAD}A: b\rContent-Length: 2\r\n\r\n`],
    ["a line with no colon", `${HEAD}A\r\nB: c\r\n\r\n`],
    ["a fold with nothing to continue", `${HEAD} Content-Length: 2\r\n\r\n`],
    ["a chunk that overruns", `${CHUNKED}1\r\nok\r\n`],
    ["a size with a prefix", `${CHUNKED}0x2\r\n`],
    ["a size past what a number holds", `${CHUNKED}${"f".repeat(16)}\r\n`],
    ["an endless head", `${HEAD}${"A: b\r\n".repeat(30_000)}`],
    ["an endless chunk line", `${CHUNKED}1;${"x".repeat(20_000)}`],
    ["endless trailers", `${CHUNKED}0\r\n${"A: b\r\n".repeat(30_000)}`],
    ["another protocol's greeting", "+OK"],
  ])("refuses %s", (_, text) => {
    expect(parse(text).outcome).toBe("error");
    expect(parse(text, [3, 20, 50, 5000]).outcome).toBe("error");
  });

  it("reads no body after the reply to HEAD, whatever its length says", () => {
    expect(parse(`${HEAD}Content-Length: 2\r\n\r\n`, [], { method: "HEAD" })).toMatchObject({
      outcome: "ended",
      reusable: true,
    });
  });
});
