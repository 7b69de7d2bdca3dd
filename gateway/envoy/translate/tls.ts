/** Transport sockets, towards clients and towards upstreams. */
import { type Context, unlessEmpty } from "./context.ts";
import { extension } from "./reader/extension.ts";
import type { Message, Part } from "./reader/message.ts";
import { TUNING } from "./reasons.ts";
import { stringTest } from "./routes/matchers.ts";

const VERSIONS = ["TLS_AUTO", "TLSv1_0", "TLSv1_1", "TLSv1_2", "TLSv1_3"] as const;
const CANNOT_CHECK = "weir cannot make this check of a certificate, and will not run without it";

interface CommonTls {
  message: Message;
  certificates: Part[];
  validation: Message | undefined;
  alpn: string[];
  minVersion: string | undefined;
  maxVersion: string | undefined;
}

export interface DownstreamTls {
  certificates: Part[];
  requiresName: boolean;
  /** What all the filter chains of a listener have to agree on. */
  shared: Part;
}

export function downstreamTls(chain: Message, context: Context): DownstreamTls | undefined {
  const tls = tlsContext(chain, "DownstreamTlsContext");
  if (tls === undefined) return undefined;
  const { message, certificates, validation, alpn, minVersion, maxVersion } = commonTls(tls, context);
  if (certificates.length === 0) message.refuse(undefined, "needs tls_certificates");
  tls.ignore(TUNING, "session_timeout", "session_ticket_keys", "full_scan_certs_on_sni_mismatch");
  tls.ignore(TUNING, "disable_stateless_session_resumption", "disable_stateful_session_resumption");
  tls.forbid("weir does not staple OCSP responses", "ocsp_staple_policy");

  const parameters = message.section("tls_params");
  // BoringSSL can rank suites as equals, as in `[A|B]`; OpenSSL takes them one after the other.
  const ciphers = parameters
    .texts("cipher_suites")
    .flatMap((group) => group.split(/[[\]|:]/).filter(Boolean));
  const clientCa = context.sources.pem(validation?.child("trusted_ca"));
  validation?.forbid(CANNOT_CHECK, "match_typed_subject_alt_names", "match_subject_alt_names");
  const required = tls.flag("require_client_certificate") ?? false;
  if (required && clientCa === undefined) tls.refuse("require_client_certificate", "needs a trusted_ca");
  if (!required && clientCa !== undefined) {
    validation?.refuse(
      "trusted_ca",
      "weir checks client certificates only with require_client_certificate: true",
    );
  }
  return {
    certificates,
    requiresName: tls.flag("require_sni") ?? false,
    shared: {
      client_ca: clientCa,
      min_version: minVersion,
      max_version: maxVersion,
      alpn,
      ciphers: unlessEmpty(ciphers),
      curves: unlessEmpty(parameters.texts("ecdh_curves")),
    },
  };
}

export function upstreamTls(cluster: Message, context: Context): Part | undefined {
  const tls = tlsContext(cluster, "UpstreamTlsContext");
  if (tls === undefined) return undefined;
  const { message, certificates, validation, alpn, minVersion, maxVersion } = commonTls(tls, context);
  tls.ignore(TUNING, "max_session_keys", "allow_renegotiation");
  if (alpn.length > 0)
    message.note("alpn_protocols", "ignored: weir offers the protocols that the cluster speaks");
  if (maxVersion === "1.2") message.note("tls_params", "weir also offers TLS 1.3 to upstreams");
  const parameters = message.section("tls_params");
  parameters.forbid("towards upstreams weir uses Node's defaults", "cipher_suites", "ecdh_curves");
  if (certificates.length > 1) message.refuse("tls_certificates", "an upstream is shown one certificate");

  const ca = context.sources.pem(validation?.child("trusted_ca"));
  const trustsSystem = validation?.child("system_root_certs") !== undefined;
  const trust = validation?.word("trust_chain_verification", ["VERIFY_TRUST_CHAIN", "ACCEPT_UNTRUSTED"]);
  const names = validation ? acceptedNames(validation) : [];
  const verifies = (ca !== undefined || trustsSystem) && trust !== "ACCEPT_UNTRUSTED";
  if (!verifies && names.length > 0)
    validation?.refuse(undefined, "names can be checked only with a trusted_ca");
  if (!verifies)
    tls.note(undefined, "as in Envoy, the upstream's certificate is not checked without a trusted_ca");
  const checksSni = tls.flag("auto_sni_san_validation");
  if (checksSni && !verifies) tls.refuse("auto_sni_san_validation", "needs a trusted_ca");
  const sni = tls.text("sni") ?? "";
  return tls.yields({
    ...certificates[0],
    server_name: tls.flag("auto_host_sni") ? undefined : sni,
    verify: verifies,
    ...(verifies && { ca, accept_names: checksSni ? undefined : names.length > 0 ? names : ["*"] }),
    min_version: minVersion,
  });
}

function tlsContext(holder: Message, type: string): Message | undefined {
  const socket = holder.child("transport_socket");
  if (socket === undefined) return undefined;
  const found = extension(socket);
  if (found.type === "RawBuffer") return undefined;
  const isBare = found.type === "" && /^(envoy\.transport_sockets\.)?tls$/.test(found.name);
  return found.type === type || isBare ? found.config.named(type) : found.refuse();
}

function commonTls(tls: Message, context: Context): CommonTls {
  const message = tls.section("common_tls_context").named("CommonTlsContext");
  const parameters = message.section("tls_params");
  const certificates = [
    ...message.children("tls_certificates"),
    ...message
      .children("tls_certificate_sds_secret_configs")
      .flatMap((reference) => secret(reference, "tls_certificate", context) ?? []),
  ];
  const reference = message
    .oneOf("validation_context", "validation_context_sds_secret_config")
    .child("validation_context_sds_secret_config");
  const validation =
    message.child("validation_context") ?? (reference && secret(reference, "validation_context", context));
  validation?.named("CertificateValidationContext");
  validation?.onlyOff("allow_expired_certificate");
  validation?.forbid(CANNOT_CHECK, "verify_certificate_spki", "verify_certificate_hash", "crl");
  return {
    message,
    validation,
    certificates: certificates.map((each) => certificate(each, context)),
    alpn: message
      .texts("alpn_protocols")
      .flatMap((protocols) => protocols.split(",").map((each) => each.trim())),
    minVersion: version(parameters, "tls_minimum_protocol_version"),
    maxVersion: version(parameters, "tls_maximum_protocol_version"),
  };
}

function certificate(message: Message, { sources }: Context): Part {
  message.require("certificate_chain", "private_key");
  message.forbid("weir does not staple OCSP responses", "ocsp_staple");
  return message.yields({
    cert: sources.pem(message.child("certificate_chain")),
    key: sources.pem(message.child("private_key")),
  });
}

function secret(reference: Message, kind: string, { secrets }: Context): Message | undefined {
  const name = reference.text("name") ?? "";
  reference.forbid("weir does not speak SDS; give the files, or a static secret", "sds_config");
  if (reference.has("sds_config")) return undefined;
  return (
    secrets.get(name)?.child(kind) ?? reference.refuse("name", `no static secret "${name}" has a ${kind}`)
  );
}

function version(parameters: Message, field: string): string | undefined {
  const word = parameters.word(field, VERSIONS) ?? "TLS_AUTO";
  if (word === "TLS_AUTO") return undefined;
  if (word >= "TLSv1_2") return word.slice(4).replace("_", ".");
  return parameters.refuse(field, "weir speaks TLS 1.2 and 1.3 only");
}

function acceptedNames(validation: Message): string[] {
  const matchers = validation.children("match_typed_subject_alt_names").map((typed) => {
    const type = typed.word("san_type", ["", "EMAIL", "DNS", "URI", "IP_ADDRESS", "OTHER_NAME"]);
    if (type === "EMAIL" || type === "OTHER_NAME") typed.refuse("san_type", CANNOT_CHECK);
    return typed.require("san_type", "matcher").section("matcher");
  });
  return [...matchers, ...validation.children("match_subject_alt_names")].flatMap((matcher) => {
    const { exact, prefix, suffix, contains, ignore_case } = stringTest(matcher);
    const text = exact ?? prefix ?? suffix ?? contains;
    // In weir's list a star is a wildcard, where Envoy takes it as text.
    if (text === undefined || ignore_case || `${text}`.includes("*"))
      return matcher.refuse(undefined, CANNOT_CHECK) ?? [];
    return `${suffix || contains ? "*" : ""}${text}${prefix || contains ? "*" : ""}`;
  });
}
