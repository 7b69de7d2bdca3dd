/** The compressor and buffer filters. */
import { brotliDecompressSync, gunzipSync } from "node:zlib";
import { send } from "../../support/client.ts";
import { forward, header, say, typed } from "../judge/fields.ts";
import { fieldsOf, type Headers } from "../judge/messages.ts";
import type { Difference, Scenario } from "../judge/scenario.ts";
import type { Fields } from "../judge/setup.ts";
import { ask, askHttp2, askRaw, type Step } from "../judge/steps.ts";
import { enforced, limiting } from "./limits.ts";

const TEXT = "A weir is a low dam. ".repeat(4);
const DECODERS = { gzip: gunzipSync, br: brotliDecompressSync };

const compressing = (library: "Gzip" | "Brotli", fields: Fields = {}) => ({
  name: library,
  typed_config: typed("extensions.filters.http.compressor.v3.Compressor", {
    compressor_library: {
      name: library,
      typed_config: typed(`extensions.compression.${library.toLowerCase()}.compressor.v3.${library}`),
    },
    ...fields,
  }),
});
const gzip = (replies?: Fields) => [compressing("Gzip", { response_direction_config: replies })];
const page = (headers: Headers = {}, body = TEXT, status = 200) => ({
  status,
  headers: { "content-type": "text/html; charset=utf-8", ...headers },
  body,
});
const encodedAs = (...encodings: (string | undefined)[]) =>
  encodings.map((encoding) => ({ headers: { "content-encoding": encoding } }));

/** Decodes the reply. Its framing is set aside: that is a difference with a row of its own. */
function accept(encodings: string, path = "/", method = "GET"): Step {
  return async ({ port, got }) => {
    const asked = { host: "app.test", connection: "keep-alive", "accept-encoding": encodings };
    const reply = await send(`http://127.0.0.1:${port}`, path, { method, headers: asked });
    const { headers } = fieldsOf(reply.rawHeaders);
    const decode = DECODERS[headers["content-encoding"] as keyof typeof DECODERS];
    if (decode) for (const name of ["content-length", "transfer-encoding"]) delete headers[name];
    got.push({ status: reply.status ?? 0, headers, body: String(decode?.(reply.body) ?? reply.body) });
  };
}
const GZIP = accept("gzip");

const DEFAULT_TYPES = [
  ..."html plain css javascript x-javascript ecmascript js jscript x-js xml"
    .split(" ")
    .map((it) => `text/${it}`),
  ..."javascript x-javascript ecmascript x-json xml json xhtml+xml"
    .split(" ")
    .map((it) => `application/${it}`),
  "image/svg+xml",
];
const OTHER_TYPES = ["text/csv", "text/event-stream", "application/wasm", "application/ld+json", "image/png"];

const BUFFER = "envoy.filters.http.buffer";
const buffering = (max_request_bytes: number) => ({
  name: BUFFER,
  typed_config: typed("extensions.filters.http.buffer.v3.Buffer", { max_request_bytes }),
});
const ownBuffer = (fields: Fields) => ({
  typed_per_filter_config: { [BUFFER]: typed("extensions.filters.http.buffer.v3.BufferPerRoute", fields) },
});
/** Whether a 413 closes the connection otherwise turns on how much of the body each proxy has read. */
const CLOSE = { connection: "close" };
const post = (bytes: number, path = "/") => ask(`POST ${path}`, CLOSE, { body: "a".repeat(bytes) });
const chunked = (bytes: number) =>
  ask("POST /", { ...CLOSE, "transfer-encoding": "chunked" }, { body: "a".repeat(bytes) });

export const bodies: (Scenario | Difference)[] = [
  {
    name: "a reply is compressed for a client that asks, and says so to all",
    filters: gzip(),
    answers: [page({ vary: "origin" })],
    send: [GZIP, "GET /"],
    got: ["gzip", undefined].map((encoding) => ({
      body: TEXT,
      headers: { "content-encoding": encoding, vary: "origin, Accept-Encoding" },
    })),
  },
  {
    name: "the default types are Envoy's",
    filters: gzip(),
    answers: [...DEFAULT_TYPES, ...OTHER_TYPES].map((type) => page({ "content-type": type })),
    send: [...DEFAULT_TYPES, ...OTHER_TYPES].map(() => GZIP),
    got: encodedAs(...DEFAULT_TYPES.map(() => "gzip"), ...OTHER_TYPES.map(() => undefined)),
  },
  {
    name: "30 bytes are enough, and so is a reply with no type or no length",
    filters: gzip(),
    answers: [
      page({}, "a".repeat(29)),
      page({}, "a".repeat(30)),
      { body: TEXT },
      page({ "transfer-encoding": "chunked" }, "a"),
    ],
    send: [GZIP, GZIP, GZIP, GZIP],
    got: encodedAs(undefined, "gzip", "gzip", "gzip"),
  },
  {
    name: "min_content_length, content_type and uncompressible_response_codes narrow it",
    filters: gzip({
      common_config: { min_content_length: 50, content_type: ["text/html"] },
      uncompressible_response_codes: [404],
    }),
    answers: [page(), page({}, "a".repeat(49)), page({ "content-type": "text/css" }), page({}, TEXT, 404)],
    send: [GZIP, GZIP, GZIP, GZIP],
    got: encodedAs("gzip", undefined, undefined, undefined),
  },
  {
    name: "no-transform, an encoding and a lack of body leave a reply alone",
    filters: gzip(),
    answers: [
      page({ "cache-control": "no-transform" }),
      page({ "content-encoding": "zstd" }),
      page({}, "", 204),
      page({}, "", 304),
      page(),
    ],
    send: [GZIP, GZIP, GZIP, GZIP, accept("gzip", "/", "HEAD")],
    got: encodedAs(undefined, "zstd", undefined, undefined, undefined),
  },
  {
    name: "a strong ETag is dropped, and a weak one stays",
    filters: gzip(),
    answers: [page({ etag: '"one"' }), page({ etag: 'W/"one"' })],
    send: [GZIP, GZIP],
    got: [{ headers: { etag: undefined } }, { headers: { etag: 'W/"one"' } }],
  },
  {
    name: "the older fields disable_on_etag_header and remove_accept_encoding_header",
    filters: [compressing("Gzip", { disable_on_etag_header: true, remove_accept_encoding_header: true })],
    answers: [page({ etag: '"one"' }), page()],
    send: [GZIP, GZIP],
    got: encodedAs(undefined, "gzip"),
    saw: { app: [[{ headers: { "accept-encoding": undefined } }, {}]] },
  },
  {
    name: "of two compressors, the client's weights and then its order choose",
    filters: [compressing("Brotli"), compressing("Gzip")],
    answers: [page()],
    send: ["gzip, br", "br, gzip", "gzip;q=0.5, br;q=0.6", "*", "br;q=0, *", "identity, br", "deflate"].map(
      (it) => accept(it),
    ),
    got: encodedAs("gzip", "br", "br", "br", "gzip", undefined, undefined),
  },
  {
    name: "choose_first wins a tie",
    filters: [compressing("Gzip"), compressing("Brotli", { choose_first: true })],
    answers: [page()],
    send: [accept("gzip, br"), accept("gzip, br;q=0.9")],
    got: encodedAs("br", "gzip"),
  },
  {
    name: "a route can turn compression off, and its header edits count",
    filters: gzip(),
    answers: [page()],
    routes: [
      forward(
        "/off",
        {},
        {
          typed_per_filter_config: {
            Gzip: typed("extensions.filters.http.compressor.v3.CompressorPerRoute", { disabled: true }),
          },
        },
      ),
      forward("/edited", {}, { response_headers_to_add: [header("cache-control", "no-transform")] }),
      say("/direct", TEXT),
    ],
    send: ["/off", "/edited", "/direct"].map((path) => accept("gzip", path)),
    got: encodedAs(undefined, undefined, "gzip"),
  },
  {
    name: "a compressed body that came whole keeps a length",
    filters: gzip(),
    routes: [say("/", TEXT)],
    send: [ask("GET /", { "accept-encoding": "gzip" })],
    envoy: { got: [{ headers: { "transfer-encoding": "chunked" } }] },
    weir: { got: [{ headers: { "content-encoding": "gzip", "transfer-encoding": undefined } }] },
  },
  {
    name: "the gateway's own failures are not compressed",
    filters: gzip(),
    answers: ["close"],
    send: [GZIP],
    envoy: { got: encodedAs("gzip") },
    weir: { got: encodedAs(undefined) },
  },
  {
    name: "a buffered body reaches the host with its length",
    filters: [buffering(10)],
    send: [chunked(10), askHttp2("POST /", {}, { body: "abc" }), "GET /"],
    saw: {
      app: [
        ["10", "3", undefined].map((length) => ({
          headers: { "content-length": length, "transfer-encoding": undefined },
        })),
      ],
    },
  },
  {
    name: "a host hears nothing of a body over max_request_bytes",
    filters: [buffering(10)],
    send: [post(11), chunked(11)],
    got: [{ status: 413, body: "Payload Too Large" }, 413],
    saw: { app: [0] },
  },
  {
    name: "a 413 in the middle of a body closes the connection",
    filters: [buffering(10)],
    send: [askRaw("POST / HTTP/1.1\r\nhost: app.test\r\ncontent-length: 99\r\n\r\nmore than ten bytes")],
    got: [{ status: 413, headers: { connection: "close" } }],
  },
  {
    name: "a client that asks first is invited to send its body",
    filters: [buffering(10)],
    send: [
      askRaw("POST / HTTP/1.1\r\nhost: app.test\r\nexpect: 100-continue\r\ncontent-length: 2\r\n\r\nab"),
    ],
    saw: { app: [[{ body: "ab" }]] },
  },
  {
    name: "a route has its own buffer, or none",
    filters: [buffering(10)],
    routes: [
      forward("/big", {}, ownBuffer({ buffer: { max_request_bytes: 20 } })),
      forward("/off", {}, ownBuffer({ disabled: true })),
    ],
    send: [post(20, "/big"), post(21, "/big"), post(21, "/off"), post(11, "/none")],
    got: [200, 413, 200, 413],
  },
  {
    name: "a buffered body is retried, whatever the listener's buffer limit",
    filters: [buffering(4096)],
    listener: { per_connection_buffer_limit_bytes: 1024 },
    route: { timeout: "0s", retry_policy: { retry_on: "5xx" } },
    answers: [500, 200],
    send: [chunked(4000)],
    got: [200],
  },
  {
    name: "a body that is too large takes no token from a later limit",
    filters: [buffering(10), ...limiting(enforced(1))],
    send: [post(11), post(1)],
    got: [413, 200],
  },
  {
    name: "a body that is too large takes a token from an earlier limit",
    filters: [...limiting(enforced(1)), buffering(10)],
    send: [post(11), post(1)],
    got: [413, 429],
  },
];
