/** Envoy's extensions: a `name` and a `typed_config`, of which the type decides and the name stands in. */
import type { Message } from "./message.ts";

/** By the last word of the type's name, in any of the names that the extension has had. */
const TYPE_BY_NAME: Record<string, string> = {
  http_connection_manager: "HttpConnectionManager",
  router: "Router",
  cors: "Cors",
  grpc_web: "GrpcWeb",
  fault: "HTTPFault",
  health_check: "HealthCheck",
  local_ratelimit: "LocalRateLimit",
  tls_inspector: "TlsInspector",
  http_inspector: "HttpInspector",
  raw_buffer: "RawBuffer",
  stdout: "StdoutAccessLog",
  stderr: "StderrAccessLog",
  previous_hosts: "PreviousHostsPredicate",
};

const GUARDS_ACCESS =
  /jwt|rbac|authz|auth\b|authn|oauth|lua|wasm|csrf|ext_proc|golang|dynamic_module|api_key|ip_tagging/i;

/** Filters that run code of the user's own. */
const SCRIPTED = /filters\.http\.(lua|wasm|ext_proc)\b|^envoy\.lua\b/;

export interface Extension {
  name: string;
  /** Such as `HttpConnectionManager`; the whole type if it is not one of Envoy's v3 types. */
  type: string;
  config: Message;
  /** Refuses the extension as a whole, by name. */
  refuse(): undefined;
}

export function extension(holder: Message): Extension {
  return typed(holder.section("typed_config"), holder.text("name") ?? "", holder);
}

/** An `Any`, which may be wrapped in a `TypedStruct`. */
export function typed(any: Message, name: string, holder = any): Extension {
  const wrapped = any.text("@type")?.endsWith(".TypedStruct");
  const url = any.text(wrapped ? "type_url" : "@type")?.replace(/^.*\//, "");
  const config = wrapped ? any.section("value") : any;
  const byName = /^envoy\.(?:.*\.)?(\w+)$/.exec(name)?.[1] ?? "";
  const known = Object.hasOwn(TYPE_BY_NAME, byName) ? TYPE_BY_NAME[byName] : undefined;
  const type = url?.replace(/^envoy\..*\.v3\./, "") ?? known ?? "";
  return {
    name,
    type,
    config,
    refuse() {
      config.settle();
      holder.settle();
      return holder.refuse(undefined, whyRefused(name, url));
    },
  };
}

function whyRefused(name: string, url: string | undefined): string {
  const label = name.startsWith("envoy.") || url === undefined ? name : `${name} (${url})`.trim();
  if (label === "") return 'needs a typed_config with an "@type"';
  if (GUARDS_ACCESS.test(`${name} ${url}`)) {
    const advice = SCRIPTED.test(`${name} ${url}`)
      ? '. A route\'s "middleware" can do such work: take the filter out, run weir convert, and add it there'
      : "";
    return `${label} can guard access and weir does not have it; to run without it would let every request in${advice}`;
  }
  if (url !== undefined && /\.v2(alpha\d*)?\./.test(url))
    return `${url} is of the v2 API, which Envoy has dropped`;
  return `weir does not have ${label}${url === undefined ? ', or it needs a typed_config with an "@type"' : ""}`;
}
