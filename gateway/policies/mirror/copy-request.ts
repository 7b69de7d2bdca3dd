import type { MirrorConfig } from "../../config/schema/mirror.ts";
import type { Call, ProxyRequest } from "../../proxy/call.ts";
import { ownAddress } from "../../proxy/dialects/envoy.ts";
import { headerEditor } from "../../proxy/header-edits.ts";
import { getHeader, setHeader } from "../../proxy/headers.ts";

/** A timeout this long stands for none. */
const DAY_MS = 86_400_000;

export type CopyMaker = (call: Call) => ProxyRequest;

/** Gives a request a mirror's edits, and marks it as a copy in weir's way or in Envoy's. */
export function copyMaker(
  edits: Pick<MirrorConfig, "headers" | "host" | "host_suffix" | "timeout">,
  asEnvoy: boolean,
): CopyMaker {
  const edit = edits.headers && headerEditor(edits.headers);
  const self = asEnvoy ? ownAddress() : "";
  return ({ request, exchange }) => {
    const headers = [...request.headers];
    if (asEnvoy) {
      const chain = getHeader(headers, "x-forwarded-for");
      setHeader(headers, "x-forwarded-for", chain ? `${chain},${self}` : self);
      setHeader(headers, "x-envoy-internal", "true");
      if (edits.timeout < DAY_MS) setHeader(headers, "x-envoy-expected-rq-timeout-ms", String(edits.timeout));
    }
    edit?.(headers, exchange);
    if (!asEnvoy) setHeader(headers, "x-weir-mirror", "1");

    const host = edits.host ?? withSuffix(getHeader(headers, "host"), edits.host_suffix);
    if (host !== undefined) setHeader(headers, "host", host);
    const pinned = (host ?? edits.headers?.set?.host) !== undefined;
    return { ...request, headers, hostHeader: pinned ? "keep" : request.hostHeader };
  };
}

function withSuffix(host: string | undefined, suffix: string | undefined): string | undefined {
  return suffix === undefined ? undefined : host?.replace(/(?=:\d*$)|$/, suffix);
}
