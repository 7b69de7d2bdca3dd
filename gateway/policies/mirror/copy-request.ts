import type { MirrorConfig } from "../../config/schema/mirror.ts";
import type { Call, ProxyRequest } from "../../core/call.ts";
import { getHeader, setHeader } from "../../core/headers.ts";
import { headerEditor } from "../../routing/header-edits.ts";
import type { MirrorOptions } from "./options.ts";

export type CopyMaker = (call: Call) => ProxyRequest;

/** Gives a request a mirror's edits, and marks it as a copy. */
export function copyMaker(
  edits: Pick<MirrorConfig, "headers" | "host" | "host_suffix" | "timeout">,
  options: MirrorOptions,
): CopyMaker {
  const edit = edits.headers && headerEditor(edits.headers, options);
  return ({ request, exchange }) => {
    const headers = [...request.headers];
    options.mark?.(headers, edits);
    edit?.(headers, exchange);
    if (options.mark === undefined) setHeader(headers, "x-weir-mirror", "1");

    const host = edits.host ?? withSuffix(getHeader(headers, "host"), edits.host_suffix);
    if (host !== undefined) setHeader(headers, "host", host);
    const pinned = (host ?? edits.headers?.set?.host) !== undefined;
    return { ...request, headers, interim: undefined, hostHeader: pinned ? "keep" : request.hostHeader };
  };
}

function withSuffix(host: string | undefined, suffix: string | undefined): string | undefined {
  return suffix === undefined ? undefined : host?.replace(/(?=:\d*$)|$/, suffix);
}
