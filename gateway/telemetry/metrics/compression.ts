import type { Exchange } from "../../core/exchange.ts";
import type { Metrics } from "./registry.ts";

/** Returns the function that counts an exchange. */
export function observeCompression(metrics: Metrics): (exchange: Exchange) => void {
  const replies = metrics.counter(
    "compressions_total",
    "Replies that were due to be compressed, by encoding; `busy` ones went out as they were.",
    ["route", "result"],
  );
  const bytes = metrics.counter("compression_bytes_total", "Body bytes into and out of the encoders.", [
    "route",
    "direction",
  ]);

  metrics.collect(({ routes }) => {
    for (const { name, compress } of routes) {
      if (!compress) continue;
      for (const result of [...compress.encodings, "busy"]) replies.of(name, result);
      for (const direction of ["in", "out"]) bytes.of(name, direction);
    }
  });

  return ({ route, compression }) => {
    if (compression === undefined || route === undefined) return;
    replies.of(route, compression.result).value++;
    bytes.of(route, "in").value += compression.bytesIn;
    bytes.of(route, "out").value += compression.bytesOut;
  };
}
