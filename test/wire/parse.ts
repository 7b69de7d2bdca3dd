/** The reply parser's output as plain data, and replies for it to read. */
import fc from "fast-check";
import { ReplyParser } from "../../gateway/upstream/transport/http1-parser.ts";

export interface Parsed {
  interim: [number, string[]][];
  status?: number;
  statusText?: string;
  headers?: string[];
  body: string;
  trailers?: string[];
  outcome: "unfinished" | "ended" | "upgraded" | "error";
  /** False if the parser said so, or if more bytes followed, at which a connection is closed as well. */
  reusable: boolean;
}

/** Feeds `text` in the pieces that `cuts` make, through one buffer that is overwritten after each read. */
export function parse(text: string, cuts: number[] = [], { method = "GET", close = false } = {}): Parsed {
  const parsed: Parsed = { interim: [], body: "", outcome: "unfinished", reusable: false };
  const hear =
    <Args extends unknown[]>(then: (...args: Args) => unknown) =>
    (...args: Args) => {
      if (parsed.outcome !== "unfinished")
        throw new Error(`heard more after the reply had ${parsed.outcome}`);
      then(...args);
    };
  const parser = new ReplyParser({
    onInterim: hear((status, headers) => parsed.interim.push([status, headers])),
    onHead: hear((status, statusText, headers) => Object.assign(parsed, { status, statusText, headers })),
    onBody: hear((bytes, start, end) =>
      Object.assign(parsed, { body: parsed.body + bytes.toString("latin1", start, end) }),
    ),
    onEnd: hear((trailers, keepMs) =>
      Object.assign(parsed, { trailers, outcome: "ended", reusable: keepMs > 0 }),
    ),
    onUpgrade: hear(() => Object.assign(parsed, { outcome: "upgraded" })),
    onError: hear(() => Object.assign(parsed, { outcome: "error" })),
  });
  parser.expect(method, false);

  const shared = Buffer.alloc(text.length + 8);
  const ends = [...new Set([...cuts.map((cut) => cut % (text.length + 1)), text.length])].sort(
    (a, b) => a - b,
  );
  let start = 0;
  for (const end of ends.filter((end) => end > 0)) {
    if (parsed.outcome !== "unfinished") return { ...parsed, reusable: false };
    parser.read(shared, shared.write(text.slice(start, end), "latin1"));
    shared.fill("\n", 0, end - start);
    start = end;
  }
  if (close) parser.finish();
  return parsed;
}

const textOf = (characters: string, minLength: number, maxLength: number) =>
  fc.string({ unit: fc.constantFrom(...characters), minLength, maxLength });
const field = fc.tuple(
  textOf("abXY09-_.!~", 1, 12).map((name) => `x${name}`),
  textOf('aZ0 \t:,;="\xe9\xa0\xff', 0, 20),
  fc.constantFrom("", " ", "  ", "\t"),
);
const fields = fc
  .array(field, { maxLength: 5 })
  .map((each) => each.map(([name, value, gap]) => `${name}:${gap}${value}\r\n`).join(""));
const bytes = textOf("a0\r\n\0\xffH:", 0, 40);

const chunked = fc
  .tuple(
    fc.array(fc.tuple(bytes, fc.constantFrom("", ";a=b", ';a="b c"'), fc.boolean()), { maxLength: 4 }),
    fields,
  )
  .map(([chunks, trailers]) => {
    const lines = chunks
      .filter(([data]) => data !== "")
      .map(([data, extension, padded]) => {
        const size = data.length.toString(16);
        return `${padded ? `00${size.toUpperCase()}` : size}${extension}\r\n${data}\r\n`;
      });
    return `Transfer-Encoding: chunked\r\n\r\n${lines.join("")}0\r\n${trailers}\r\n`;
  });

/** Replies that RFC 9112 allows. */
export const validReply = fc
  .tuple(
    fc.array(fc.tuple(fc.constantFrom("100 Continue", "102 Processing", "103 Early Hints"), fields), {
      maxLength: 2,
    }),
    fc.constantFrom("200 OK", "200 ", "206 Partial Content", "404 Not  Here", "500 x", "999 Odd"),
    fields,
    fc.oneof(
      bytes.map((body) => `Content-Length: ${body.length}\r\n\r\n${body}`),
      bytes.map((body) => `Connection: close\r\n\r\n${body}`),
      chunked,
    ),
  )
  .map(([interim, status, headers, rest]) =>
    [
      ...interim.map(([line, own]) => `HTTP/1.1 ${line}\r\n${own}\r\n`),
      `HTTP/1.1 ${status}\r\n`,
      headers,
      rest,
    ].join(""),
  );

const SPLICES = [
  ..."\r\n\0 \t:,;-+0f\x7f\xff",
  "",
  "\r\n",
  "\r\n\r\n",
  "\r\n ",
  "ffffffffffffffffff",
  "Content-Length: 3\r\n",
  "Transfer-Encoding: chunked\r\n",
  "HTTP/1.1 200 OK\r\nContent-Length: 1\r\n\r\nX",
];

/** Valid replies with a few bytes dropped, replaced or put in. */
export const mutatedReply = fc
  .tuple(
    validReply,
    fc.array(fc.tuple(fc.nat(), fc.nat(3), fc.constantFrom(...SPLICES)), { minLength: 1, maxLength: 4 }),
  )
  .map(([reply, edits]) =>
    edits.reduce((text, [place, dropped, added]) => {
      const at = place % (text.length + 1);
      return text.slice(0, at) + added + text.slice(at + dropped);
    }, reply),
  );

/** `WEIR_FUZZ=1000` runs each property that many times longer, from a fresh seed. */
export function runs(usual: number) {
  const times = Number(process.env.WEIR_FUZZ ?? 0);
  return times > 0 ? { numRuns: usual * times } : { numRuns: usual, seed: 9112 };
}
