/** gRPC runs on HTTP/2 alone, so an upstream that speaks anything else would fail every call. */
import type { KeyPath, Problem } from "./problems.ts";
import { origin } from "./schema/addresses.ts";
import { upstream as upstreamSchema } from "./schema/upstream.ts";
import { flag } from "./schema/values.ts";
import { findAll, isSection, valueAt } from "./tree.ts";

const TARGETS = ["upstream", "split.*.upstream", "fallback.*.upstream"];

export function upstreamsWithoutHttp2(draft: unknown): Problem[] {
  // There, `grpc_web` is on every route of a listener, and most never see a call.
  const routes = valueAt(draft, ["rules"]) === "envoy" ? [] : findAll(draft, "routes.*");
  const translated = routes
    .filter(({ value }) => flag.safeParse(valueAt(value, ["grpc_web"])).data)
    .flatMap(({ key, value }) =>
      TARGETS.flatMap((pattern) => findAll(value, pattern)).flatMap(({ value: name }) =>
        needsHttp2(draft, String(name).trim(), [...key, "grpc_web"]),
      ),
    );
  const checked = Object.keys(valueAt(draft, ["upstreams"]) ?? {})
    .map((name) => ({ name, key: ["upstreams", name, "health_check", "grpc"] }))
    .filter(({ key }) => valueAt(draft, key))
    .flatMap(({ name, key }) => needsHttp2(draft, name, key));
  return [...translated, ...checked];
}

function needsHttp2(draft: unknown, name: string, key: KeyPath): Problem[] {
  const upstream = valueAt(draft, ["upstreams", name]);
  if (!isSection(upstream)) return [];
  const protocol = upstreamSchema.shape.protocol.safeParse(upstream.protocol).data;
  const isSecure = findAll(upstream, "hosts.*.address").every(
    ({ value }) => origin.safeParse(value).data?.tls,
  );
  if (protocol === undefined || protocol === "http2" || (protocol === "auto" && isSecure)) return [];
  return [{ key, message: `gRPC needs HTTP/2: give the upstream "${name}" protocol: http2` }];
}
