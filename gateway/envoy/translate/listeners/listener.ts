/** A listener and its filter chains. Chains differ by server name only, and share the listener's settings. */
import { isDeepStrictEqual } from "node:util";
import { listenAddress, noteSocketOptions, socketMode } from "../address.ts";
import { type Context, unlessEmpty } from "../context.ts";
import { extension } from "../reader/extension.ts";
import type { Message, Part } from "../reader/message.ts";
import { LABEL, STATISTICS, TUNING } from "../reasons.ts";
import { inPrecedence } from "../routes/precedence.ts";
import { narrowed, takesAll } from "../routes/route-config.ts";
import { type DownstreamTls, downstreamTls } from "../tls.ts";
import { connectionManager, type Manager } from "./manager.ts";

interface Chain extends Manager {
  message: Message;
  /** `*` for the chain that takes every other name. */
  names: string[];
  tls: DownstreamTls | undefined;
}

export interface Served {
  /** One for each address. */
  listeners: Part[];
  routes: Part[];
}

export function listener(message: Message, context: Context): Served {
  message.named("Listener").ignore(LABEL, "metadata", "traffic_direction");
  message.ignore(STATISTICS, "stat_prefix");
  message.ignore(
    TUNING,
    "enable_reuse_port",
    "reuse_port",
    "tcp_backlog_size",
    "connection_balance_config",
    "drain_type",
  );
  noteSocketOptions(message);
  message.ignore("weir logs requests, not connections", "access_log");
  message.ignore(
    TUNING,
    "enable_mptcp",
    "tcp_keepalive",
    "tcp_fast_open_queue_length",
    "listener_filters_timeout",
  );
  message.ignore(
    TUNING,
    "continue_on_listener_filters_timeout",
    "max_connections_to_accept_per_socket_event",
  );
  message.onlyOff("use_original_dst", "transparent", "freebind");
  message.onlyOff("ignore_global_conn_limit", "bypass_overload_manager");
  if (message.flag("bind_to_port") === false) message.refuse("bind_to_port", "weir supports only true here");
  const name = message.text("name");
  const addresses = addressesOf(message);
  const maxConnections = context.runtime.count(`envoy.resource_limits.listener.${name}.connection_limit`);
  const chains = chainsOf(message, context);
  const [first] = chains;
  if (first === undefined) return { listeners: [], routes: [] };

  const settings = { tls: tlsOf(chains), ...first.settings };
  const limits = unlessEmpty({ ...(first.settings.limits as Part), max_connections: maxConnections });
  const ordered = inPrecedence(chains.map((chain) => ({ owner: chain, names: chain.names })));
  return {
    listeners: addresses.map((place, index) =>
      message.yields({ name: index === 0 ? name : undefined, ...place, ...settings, limits }),
    ),
    routes: ordered.flatMap(({ owner: { routes, message: chain }, names }, index) => {
      if (chains.length === 1 || names.includes("*")) return routes;
      const isOpen = index < ordered.length - 1 && !routes.some(takesAll);
      const closed = isOpen ? [...routes, chain.yields({ refuse: "no_route" })] : routes;
      return closed.map((route) => narrowed(route, { server_name: names }, chain));
    }),
  };
}

/** Envoy needs a socket for each family; in weir `[::]` serves both. */
function addressesOf(listener: Message): Part[] {
  const all = [listener, ...listener.children("additional_addresses")].map((holder) => ({
    address: listenAddress(holder),
    socket_mode: socketMode(holder),
  }));
  return all.filter(({ address }) => {
    const port = /^0\.0\.0\.0:([1-9]\d*)$/.exec(address)?.[1];
    return port === undefined || !all.some((other) => other.address === `[::]:${port}`);
  });
}

function chainsOf(listener: Message, context: Context): Chain[] {
  const inspectors = listener.children("listener_filters").map(extension);
  for (const { type, refuse } of inspectors)
    if (type !== "TlsInspector" && type !== "HttpInspector") refuse();
  const readsNames = inspectors.some(({ type }) => type === "TlsInspector");
  const messages = [
    ...listener.children("filter_chains"),
    ...[listener.child("default_filter_chain") ?? []].flat(),
  ];
  if (messages.length === 0) listener.require("filter_chains");
  const bufferBytes = listener.count("per_connection_buffer_limit_bytes");

  const seen = new Set<string>();
  const chains = messages.flatMap((message): Chain[] => {
    message.named("FilterChain").ignore(LABEL, "name", "metadata");
    message.ignore("request_headers_timeout also bounds the handshake", "transport_socket_connect_timeout");
    message.onlyOff("use_proxy_proto");
    const tls = downstreamTls(message, context);
    const names = serverNames(message.section("filter_chain_match"), tls !== undefined, readsNames);
    for (const name of names) {
      if (seen.has(name))
        message.refuse("filter_chain_match", "another filter chain takes the same connections");
      seen.add(name);
    }
    const managers = message
      .require("filters")
      .children("filters")
      .flatMap((filter) => {
        const { type, config, refuse } = extension(filter);
        if (type !== "HttpConnectionManager") return refuse() ?? [];
        return connectionManager(config, context, { bufferBytes, isAlone: messages.length === 1 });
      });
    if (managers.length > 1) message.refuse("filters", "a filter chain has one connection manager");
    return managers.slice(0, 1).map((manager) => ({ ...manager, message, names, tls }));
  });
  for (const chain of chains.slice(1)) requireAgreement(chains[0] as Chain, chain);
  return chains;
}

function serverNames(match: Message, isTls: boolean, readsNames: boolean): string[] {
  const names = match
    .named("FilterChainMatch")
    .texts("server_names")
    .map((name) => name.toLowerCase());
  const protocol = match.text("transport_protocol");
  if (protocol !== undefined && protocol !== (isTls ? "tls" : "raw_buffer")) {
    match.refuse("transport_protocol", "does not fit this chain's transport_socket");
  }
  if (names.length > 0 && !isTls) match.refuse("server_names", "needs a TLS transport_socket");
  else if (names.length > 0 && !readsNames) {
    match.note(
      "server_names",
      "weir reads server names by itself; Envoy would need the tls_inspector listener filter",
    );
  }
  return names.length > 0 ? names : ["*"];
}

function requireAgreement(first: Chain, other: Chain): void {
  const comparable = ({ settings, tls }: Chain): Part => {
    const { envoy, ...rest } = settings;
    return {
      transport_socket: tls !== undefined,
      ...tls?.shared,
      ...rest,
      ...(envoy as Part),
      stat_prefix: undefined,
    };
  };
  const [a, b] = [comparable(first), comparable(other)];
  const differing = Object.keys({ ...a, ...b }).filter((key) => !isDeepStrictEqual(a[key], b[key]));
  if (differing.length > 0) {
    other.message.refuse(
      undefined,
      `in weir the chains of a listener differ only in certificates and routes, but this one differs from the first in ${differing.join(", ")}`,
    );
  }
  if ((first.settings.envoy as Part).stat_prefix !== (other.settings.envoy as Part).stat_prefix) {
    other.message.note(undefined, "its requests are counted under the first chain's stat_prefix");
  }
}

function tlsOf(chains: Chain[]): Part | undefined {
  const fallback = chains.find(({ names }) => names.includes("*"));
  const [first] = chains;
  if (first?.tls === undefined) return undefined;
  const certificates = [
    ...(fallback ? [fallback] : []),
    ...chains.filter((chain) => chain !== fallback),
  ].flatMap(({ tls, names, message }) =>
    (tls?.certificates ?? []).map((each) =>
      names.includes("*") ? each : message.yields({ ...each, names }),
    ),
  );
  if (fallback?.tls?.requiresName)
    fallback.message.refuse("transport_socket", "weir supports require_sni only with server_names");
  return first.message.yields({
    certificates,
    require_known_name: fallback === undefined,
    ...first.tls.shared,
  });
}
