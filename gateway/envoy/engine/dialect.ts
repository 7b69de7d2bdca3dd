/** Envoy's connection manager, as clients and upstreams see it. */
import { randomUUID } from "node:crypto";
import { isIP } from "node:net";
import { networkInterfaces } from "node:os";
import type { Dialect } from "../../app/dialect.ts";
import type { EnvoyListenerConfig } from "../../config/schema/listener-http.ts";
import { getHeader, type HeaderList, removeHeader, setHeader } from "../../core/headers.ts";
import { UNIX_PEER } from "../../core/networks.ts";
import { withinFamily } from "./networks.ts";
import { abusesConnection, joinLines, normalizePath } from "./reading.ts";
import { localReply } from "./replies.ts";

/** Orders to the proxy, which only an internal client may give. */
const INTERNAL_ONLY =
  /^x-envoy-(internal|retry-(grpc-)?on|max-retries|retriable-(status-codes|header-names)|upstream-(alt-stat-name|rq-(per-try-)?timeout-ms|rq-timeout-alt-response)|expected-rq-timeout-ms|force-trace|ip-tags|original-url|hedge-on-per-try-timeout)$/i;
/** Facts that other proxies of a mesh may state, but not a client at its edge. */
const MESH_ONLY = /^x-envoy-(decorator-operation|downstream-service-(cluster|node)|original-(path|host))$/i;

function append(headers: HeaderList, name: string, value: string, separator: string): void {
  const earlier = getHeader(headers, name);
  setHeader(headers, name, earlier ? earlier + separator + value : value);
}

/** Envoy names a loopback peer by this machine's own address. */
export function ownAddress(): string {
  const interfaces = Object.values(networkInterfaces()).flat();
  return interfaces.find((each) => each?.family === "IPv4" && !each.internal)?.address ?? "127.0.0.1";
}

/** Envoy ignores an offer of h2c, and refuses every other that it has not been told to allow. */
function offersOtherUpgrade(headers: HeaderList): boolean {
  const offer = getHeader(headers, "upgrade")?.toLowerCase();
  if (offer === undefined || offer === "websocket" || offer === "h2c") return false;
  return /\bupgrade\b/i.test(getHeader(headers, "connection") ?? "");
}

export function envoyDialect(config: EnvoyListenerConfig): Dialect {
  const { use_remote_address: atEdge, xff_num_trusted_hops: trustedHops, via } = config;
  const isInternal = withinFamily(config.internal_addresses);
  const self = atEdge ? ownAddress() : "";

  function identify(headers: HeaderList, peer: string): { client: string; internal: boolean } {
    const hops = getHeader(headers, "x-forwarded-for")?.split(",") ?? [];
    const fromRight = atEdge ? trustedHops : trustedHops + 1;
    const named = hops[hops.length - fromRight]?.trim() ?? "";
    const client = isIP(named) === 0 ? peer : named;
    const direct = atEdge ? hops.length === 0 : hops.length === 1 && client === named;
    return { client, internal: direct && isInternal(client) };
  }

  return {
    hostHeader: "keep",
    passesInterim: false,
    dropsTrailers: !config.enable_trailers,
    scheme: config.scheme,
    http10: config.accept_http_10 && { defaultHost: config.default_host_for_http_10, needsHost: true },

    refusesHead: abusesConnection,
    normalizePath,

    greet(headers, { peer, scheme }, sent) {
      joinLines(headers);
      if (/\btrailers\b/i.test(getHeader(sent.headers, "te") ?? "")) headers.push("te", "trailers");
      const { client, internal } = identify(headers, peer);
      const external = atEdge && !internal;
      for (let i = headers.length - 2; i >= 0 && !internal; i -= 2) {
        const name = headers[i] as string;
        if (INTERNAL_ONLY.test(name) || (external && MESH_ONLY.test(name))) headers.splice(i, 2);
      }
      // Upstreams take this for the proxy's word on who the client is.
      removeHeader(headers, "x-forwarded-client-cert");
      if (internal) setHeader(headers, "x-envoy-internal", "true");
      if (external && client !== UNIX_PEER) setHeader(headers, "x-envoy-external-address", client);
      if (atEdge && !config.skip_xff_append && peer !== UNIX_PEER)
        append(headers, "x-forwarded-for", peer.startsWith("127.") || peer === "::1" ? self : peer, ",");
      if (atEdge && trustedHops === 0) removeHeader(headers, "x-forwarded-proto");
      if (config.scheme !== undefined) setHeader(headers, "x-forwarded-proto", config.scheme);
      if (getHeader(headers, "x-forwarded-proto") === undefined) headers.push("x-forwarded-proto", scheme);
      if (via !== undefined) append(headers, "via", via, ", ");

      const believed = !(external && config.generate_request_id) || config.preserve_external_request_id;
      const given = believed ? getHeader(headers, "x-request-id") : undefined;
      const id = given || randomUUID();
      if (!given && config.generate_request_id) setHeader(headers, "x-request-id", id);
      const stated = (config.scheme ?? sent.scheme ?? getHeader(headers, "x-forwarded-proto"))?.toLowerCase();
      return { id, client, statedScheme: stated === "http" || stated === "https" ? stated : scheme };
    },

    allowsUpgrade({ exchange, request }, websocket = false) {
      return !offersOtherUpgrade(exchange.headers) && (request.upgrade === undefined || websocket);
    },

    finish(answer, call) {
      const isOwn =
        answer.cause !== undefined || (answer.attempt === undefined && call.exchange.cache === undefined);
      const reply = isOwn ? localReply(answer, call) : answer;
      const { headers } = reply;
      if (reply.status === 101) {
        setHeader(headers, "connection", "upgrade");
        setHeader(headers, "date", new Date(call.exchange.time).toUTCString());
      }
      // Envoy logs a request as it would have been forwarded, even if it never was.
      call.exchange.sentHeaders ??= call.request.headers;
      const absent =
        config.server_header === "append_if_absent" && getHeader(headers, "server") === undefined;
      if (absent || config.server_header === "overwrite") setHeader(headers, "server", config.server_name);
      if (via !== undefined) append(headers, "via", via, ", ");
      const id = config.always_set_request_id_in_response
        ? getHeader(call.request.headers, "x-request-id")
        : undefined;
      if (id !== undefined) setHeader(headers, "x-request-id", id);
      return reply;
    },
  };
}
