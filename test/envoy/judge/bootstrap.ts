/** Many scenarios as one Envoy file. Each has a listener and clusters of its own, whose names start with its id. */
import { stringify } from "yaml";
import { forward, textLog, typed } from "./fields.ts";
import type { ScriptedHost } from "./hosts.ts";
import type { Fields, Setup } from "./setup.ts";

export interface Part {
  readonly id: string;
  readonly setup: Setup;
  readonly hosts: Record<string, ScriptedHost[]>;
  readonly logPath: string;
}

const LOG_FORMAT =
  "%RESPONSE_CODE% %RESPONSE_FLAGS% %RESPONSE_CODE_DETAILS% %PROTOCOL% to=%UPSTREAM_CLUSTER% attempts=%UPSTREAM_REQUEST_ATTEMPT_COUNT%";

const socket = (address: string, port_value: number) => ({ socket_address: { address, port_value } });

export const withId = <T>(id: string, value: T): T =>
  JSON.parse(JSON.stringify(value).replace(/\$(?=[a-z])/g, `${id}_`));

function manager({ setup, logPath }: Part, routes = setup.routes ?? [forward("/", setup.route)]) {
  const log = setup.log ?? textLog(LOG_FORMAT);
  return typed("extensions.filters.network.http_connection_manager.v3.HttpConnectionManager", {
    stat_prefix: "$http",
    route_config: {
      virtual_hosts: [{ name: "all", domains: ["*"], routes, ...setup.vhost }],
      ...setup.table,
    },
    http_filters: [
      ...(setup.filters ?? []),
      {
        name: "envoy.filters.http.router",
        typed_config: typed("extensions.filters.http.router.v3.Router", setup.router),
      },
    ],
    access_log: [
      {
        name: "envoy.access_loggers.file",
        filter: setup.logFilter,
        typed_config: typed("extensions.access_loggers.file.v3.FileAccessLog", { path: logPath, ...log }),
      },
    ],
    ...setup.manager,
  });
}

function listener(part: Part) {
  return {
    name: part.id,
    address: socket("127.0.0.1", 0),
    filter_chains: (part.setup.chains ?? [{}]).map(({ routes, ...chain }) => ({
      ...chain,
      filters: [
        {
          name: "envoy.filters.network.http_connection_manager",
          typed_config: manager(part, routes as Fields[]),
        },
      ],
    })),
    ...part.setup.listener,
  };
}

function cluster(name: string, hosts: ScriptedHost[], fields: Fields = {}) {
  const endpoints = [...new Set(hosts.map(({ script }) => script.priority ?? 0))].map((priority) => ({
    priority,
    lb_endpoints: hosts
      .filter(({ script }) => (script.priority ?? 0) === priority)
      .map(({ address, port, script }) => ({
        endpoint: { address: socket(script.name ?? address, port) },
        load_balancing_weight: script.weight,
      })),
  }));
  return { name, connect_timeout: "30s", load_assignment: { cluster_name: name, endpoints }, ...fields };
}

export function bootstrap(parts: readonly Part[]) {
  const clusters = ({ hosts, setup }: Part) =>
    Object.entries(hosts).map(([name, members]) =>
      cluster(`$${name}`, members, name === "app" ? setup.cluster : setup.clusters?.[name]),
    );
  return stringify(
    {
      admin: { address: socket("127.0.0.1", 0) },
      static_resources: {
        listeners: parts.map((part) => withId(part.id, listener(part))),
        clusters: parts.flatMap((part) => withId(part.id, clusters(part))),
      },
    },
    { version: "1.1", lineWidth: 0 },
  );
}
