/** The compressor filter. Envoy has one for each encoding, which become one `compress`. */
import { isDeepStrictEqual } from "node:util";
import { unlessEmpty } from "../context.ts";
import { extension } from "../reader/extension.ts";
import type { Message, Part } from "../reader/message.ts";
import { formatSize } from "../reader/scalars.ts";
import type { Runtime } from "../runtime.ts";
import type { Settings } from "./settings.ts";

const LIBRARIES = new Map([
  [
    "Gzip",
    {
      encoding: "gzip",
      tuning: "memory_level compression_level compression_strategy window_bits chunk_size",
    },
  ],
  [
    "Brotli",
    {
      encoding: "br",
      tuning: "quality encoder_mode window_bits input_block_bits chunk_size disable_literal_context_modeling",
    },
  ],
]);

/** Filters that cannot be set to look at `Accept-Encoding`. */
const BLIND = ["cors", "grpc_web", "buffer", "compress"];

/** Envoy's own list, less the types of gRPC-Web, which weir never compresses. */
const DEFAULT_TYPES = [
  ..."html plain css javascript x-javascript ecmascript js jscript x-js xml"
    .split(" ")
    .map((it) => `text/${it}`),
  ..."javascript x-javascript ecmascript x-json xml json xhtml+xml"
    .split(" ")
    .map((it) => `application/${it}`),
  "image/svg+xml",
];

export function compressor(config: Message, runtime: Runtime): Settings {
  const requests = config.named("Compressor").child("request_direction_config");
  if (requests && runtime.flag(requests.section("common_config").child("enabled")) !== false)
    requests.refuse(undefined, "weir compresses only replies");
  requests?.settle();
  config.asked.set("request_direction_config", "refused");

  // The older fields are those of the filter itself.
  const replies = config.child("response_direction_config");
  const older = [
    "content_length",
    "content_type",
    "runtime_enabled",
    "disable_on_etag_header",
    "remove_accept_encoding_header",
  ];
  if (replies) config.ignore("as in Envoy, response_direction_config takes its place", ...older);
  replies
    ?.named("Compressor.ResponseDirectionConfig")
    .onlyOff("status_header_enabled", "weaken_etag_on_compress");
  const common = replies?.section("common_config") ?? config;
  const enabled = runtime.flag(common.child(replies ? "enabled" : "runtime_enabled")) ?? true;
  const encoding = encodingOf(config.require("compressor_library").child("compressor_library"));
  const settings = config.yields({
    encodings: [encoding],
    types: typesOf(common),
    min_size: formatSize(common.count(replies ? "min_content_length" : "content_length") || 30),
    skip_tagged: (replies ?? config).flag("disable_on_etag_header") || undefined,
    skip_statuses: replies && unlessEmpty(replies.counts("uncompressible_response_codes")),
    hide_accept_encoding: (replies ?? config).flag("remove_accept_encoding_header") || undefined,
    preferred: config.flag("choose_first") ? encoding : undefined,
  });
  if (!enabled) config.note(undefined, "ignored: it is not enabled");
  return () => (enabled ? [settings] : []);
}

function encodingOf(library: Message | undefined): string | undefined {
  if (library === undefined) return undefined;
  const { type, config, refuse } = extension(library);
  const known = LIBRARIES.get(type);
  if (known === undefined) return refuse();
  config.ignore("weir compresses at a level of its own", ...known.tuning.split(" "));
  return known.encoding;
}

function typesOf(common: Message): string[] {
  const types = common.texts("content_type").map((type) => type.trim().toLowerCase());
  if (types.length === 0) return DEFAULT_TYPES;
  const plain = types.filter((type) => /^[\w.+-]+\/[\w.+-]+$/.test(type));
  if (plain.length === 0)
    common.refuse("content_type", "needs a type such as text/html; Envoy knows no patterns");
  for (const type of types) {
    if (!plain.includes(type))
      common.note("content_type", `ignored, as in Envoy: "${type}" matches no reply`);
    else if (type.startsWith("application/grpc"))
      common.note("content_type", `weir does not compress ${type}`);
  }
  return plain;
}

export function compressorPerRoute(config: Message): Settings {
  if (!config.flag("disabled")) config.refuse(undefined, "on a route, weir can only disable this filter");
  config.settle();
  return () => [];
}

/** weir compresses in one stage, outside all guards. `earlier` are the filters before this one. */
export function refuseMisplaced(
  holder: Message,
  own: Settings,
  earlier: readonly { guard: string; settings: Settings }[],
): void {
  const [settings] = own(undefined);
  if (settings === undefined) return;
  const others = earlier.flatMap((filter) => (filter.guard === "compress" ? filter.settings(undefined) : []));
  if (!others.every((other) => areAlike(other, settings)))
    holder.refuse(undefined, "in weir, compressors may differ only in their library and in choose_first");
  if (settings.hide_accept_encoding && earlier.some(({ guard }) => !BLIND.includes(guard)))
    holder.refuse(
      undefined,
      "with remove_accept_encoding_header, weir needs this before any filter that reads headers",
    );
  if (settings.hide_accept_encoding && others.length > 0)
    holder.refuse(
      undefined,
      "the compressor before this one removes Accept-Encoding, so this one could never act",
    );
}

function areAlike(a: Part, b: Part): boolean {
  const shared = ({ encodings, preferred, types, ...rest }: Part): Part => ({
    ...rest,
    types: new Set(types as string[]),
  });
  return isDeepStrictEqual(shared(a), shared(b));
}

export function mergeCompressors(parts: readonly Part[]): Part {
  const [first = {}, ...others] = parts;
  return others.length === 0
    ? first
    : Object.assign({}, ...parts, {
        encodings: [...new Set(parts.flatMap(({ encodings }) => encodings))],
      });
}
