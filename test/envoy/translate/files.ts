/** Envoy files for the translator's tests. */
import { readFileSync } from "node:fs";
import { fileURLToPath } from "node:url";
import { parse, stringify } from "yaml";
import { loadConfig } from "../../../gateway/cli/load.ts";
import { printConfig } from "../../../gateway/config/print.ts";
import { errorsOf, load, saveConfig } from "../../config/files.ts";
import { authority } from "../../support/certificates.ts";
import { gateway } from "../../support/gateway.ts";

type Fields = Record<string, unknown>;

export const EVERYTHING = fileURLToPath(new URL("everything.yaml", import.meta.url));
export const EXAMPLE = fileURLToPath(new URL("../../../deploy/envoy.yaml", import.meta.url));
export const everything = () => parse(readFileSync(EVERYTHING, "utf8"));

const issuer = authority();
const site = issuer.issue("site.test");
export const env = { TEST_CA: issuer.ca, TEST_CERT: site.cert, TEST_KEY: site.key };

export const typed = (type: string, fields: Fields = {}) => ({
  "@type": `type.googleapis.com/envoy.extensions.${type}`,
  ...fields,
});

export function address(hostPort: string) {
  const [host, port] = hostPort.split(":");
  return { socket_address: { address: host, port_value: Number(port) } };
}

export const cluster = (name: string, hostPort = "127.0.0.1:8080", fields: Fields = {}) => ({
  name,
  load_assignment: {
    cluster_name: name,
    endpoints: [{ lb_endpoints: [{ endpoint: { address: address(hostPort) } }] }],
  },
  ...fields,
});

export const says = (text: string, match: Fields = { prefix: "/" }) => ({
  match,
  direct_response: { status: 200, body: { inline_string: text } },
});

export interface Parts {
  routes?: Fields[];
  host?: Fields;
  config?: Fields;
  filters?: Fields[];
  manager?: Fields;
  listener?: Fields;
  clusters?: Fields[];
  root?: Fields;
}

export function chain({ routes, host, config, filters = [], manager }: Parts = {}) {
  const all = {
    name: "all",
    domains: ["*"],
    routes: routes ?? [{ match: { prefix: "/" }, route: { cluster: "app" } }],
    ...host,
  };
  const typed_config = typed("filters.network.http_connection_manager.v3.HttpConnectionManager", {
    stat_prefix: "test",
    route_config: { virtual_hosts: [all], ...config },
    http_filters: [...filters, { name: "router", typed_config: typed("filters.http.router.v3.Router") }],
    ...manager,
  });
  return { filters: [{ name: "manager", typed_config }] };
}

/** One listener on a free port, and unless given, one route to a cluster named `app`. */
export function bootstrap(parts: Parts = {}) {
  const listener = { address: address("127.0.0.1:0"), filter_chains: [chain(parts)], ...parts.listener };
  return {
    admin: { address: address("127.0.0.1:0") },
    static_resources: {
      listeners: [listener],
      clusters: parts.clusters ?? (parts.routes ? [] : [cluster("app")]),
    },
    ...parts.root,
  };
}

export const yamlOf = (parts: Parts) =>
  stringify(bootstrap(parts), { aliasDuplicateObjects: false, lineWidth: 0 });
export const modelOf = async (parts: Parts) => (await load(yamlOf(parts))).config;

/** Each error as the text of the line that it points at, and its message. */
export async function refusalsOf(parts: Parts) {
  const text = yamlOf(parts);
  return (await errorsOf(text)).map((error) => {
    const [, line, message] = /^(\d+):\d+: \S+: (.*)/.exec(error) ?? [];
    return `${text.split("\n")[Number(line) - 1]?.trim()} => ${message}`;
  });
}

export async function running(text: string) {
  return gateway((await load(text)).source.value as Fields);
}

/** The models of a file as it is and as converted, without the keys that hold nothing. */
export async function bothModels(file: string) {
  const direct = await loadConfig(file, { env, files: false });
  const text = printConfig(direct.source.value, direct.source.substitutions);
  const converted = await loadConfig(saveConfig(text), { env });
  const plain = (value: unknown) => JSON.parse(JSON.stringify(value));
  return { text, direct: plain(direct.config), converted: plain(converted.config) };
}
