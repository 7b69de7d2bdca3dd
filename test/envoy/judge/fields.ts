/** Short ways to write the wordy parts of an Envoy file. */
import { authority } from "../../support/certificates.ts";
import type { Fields } from "./setup.ts";

export const typed = (type: string, fields: Fields = {}) => ({
  "@type": `type.googleapis.com/envoy.${type}`,
  ...fields,
});

const matching = (match: string | Fields) => (typeof match === "string" ? { prefix: match } : match);

/** A route to `$app`. A text is a prefix. */
export const forward = (match: string | Fields, action: Fields = {}, rest: Fields = {}) => ({
  match: matching(match),
  route: {
    ...("weighted_clusters" in action || "cluster_header" in action ? {} : { cluster: "$app" }),
    ...action,
  },
  ...rest,
});

/** A route that answers 200 with `text`, which shows that it matched. */
export const say = (match: string | Fields, text: string, rest: Fields = {}) => ({
  match: matching(match),
  direct_response: { status: 200, body: { inline_string: text } },
  ...rest,
});

export const redirect = (match: string | Fields, action: Fields) => ({
  match: matching(match),
  redirect: action,
});

export const header = (key: string, value: string, append_action?: string) => ({
  header: { key, value },
  ...(append_action && { append_action }),
});

export const textLog = (format: string) => ({
  log_format: { text_format_source: { inline_string: `${format}\n` } },
});

export const percent = (numerator: number) => ({ numerator, denominator: "HUNDRED" });
export const share = (numerator: number) => ({ runtime_key: "unset", default_value: percent(numerator) });

/** Makes the test's own client an internal one, whose `x-envoy-*` headers count. */
export const INTERNAL = {
  use_remote_address: true,
  skip_xff_append: true,
  internal_address_config: { cidr_ranges: [{ address_prefix: "127.0.0.0", prefix_len: 8 }] },
};

/** Envoy otherwise holds back a change in a host's health for up to a second. */
export const balancer = (fields: Fields) => ({ common_lb_config: { update_merge_window: "0s", ...fields } });
export const NO_PANIC = balancer({ healthy_panic_threshold: { value: 0 } });

export const HTTP2 = {
  typed_extension_protocol_options: {
    "envoy.extensions.upstreams.http.v3.HttpProtocolOptions": typed(
      "extensions.upstreams.http.v3.HttpProtocolOptions",
      { explicit_http_config: { http2_protocol_options: {} } },
    ),
  },
};

export const AUTHORITY = authority();

export function certificate({ cert, key }: { cert: string; key: string }) {
  return { certificate_chain: { inline_string: cert }, private_key: { inline_string: key } };
}

function tls(context: string, common: Fields, rest: Fields) {
  return {
    transport_socket: {
      name: "envoy.transport_sockets.tls",
      typed_config: typed(`extensions.transport_sockets.tls.v3.${context}`, {
        common_tls_context: common,
        ...rest,
      }),
    },
  };
}

export const serveTls = (name: string, common: Fields = {}, rest: Fields = {}) =>
  tls("DownstreamTlsContext", { tls_certificates: [certificate(AUTHORITY.issue(name))], ...common }, rest);

export const dialTls = (common: Fields = {}, rest: Fields = {}) => tls("UpstreamTlsContext", common, rest);

export const trusting = (ca: string, rest: Fields = {}) => ({
  validation_context: { trusted_ca: { inline_string: ca }, ...rest },
});
