/** What weir asks of an https host, and what it shows in return. */
import { X509Certificate } from "node:crypto";
import { isIP } from "node:net";
import {
  type ConnectionOptions,
  checkServerIdentity,
  createSecureContext,
  type PeerCertificate,
} from "node:tls";
import { certificateBlocks } from "../../config/files.ts";
import type { UpstreamTlsConfig } from "../../config/schema/upstream-tls.ts";

/** The options for the host that has this name. */
export type TlsOptions = (hostName: string) => ConnectionOptions;

/** By now `ca`, `cert` and `key` hold PEM text. They are parsed once, not for each connection. */
export function tlsOptions(config: UpstreamTlsConfig | undefined): TlsOptions {
  const { ca, cert, key, server_name, accept_names, verify = true, min_version = "1.2" } = config ?? {};
  const secureContext =
    config &&
    createSecureContext({
      ca,
      cert,
      key,
      minVersion: `TLSv${min_version}`,
      allowPartialTrustChain: ca !== undefined && !holdsOnlyRoots(ca),
    });
  return (hostName) => {
    const asked = server_name ?? hostName;
    return {
      secureContext,
      servername: isIP(asked) ? "" : asked,
      // Always stated, so that NODE_TLS_REJECT_UNAUTHORIZED cannot turn it off.
      rejectUnauthorized: verify,
      checkServerIdentity: (_, peer) =>
        accept_names ? checkNames(accept_names, peer) : checkServerIdentity(asked || hostName, peer),
    };
  };
}

/** Anything else is trusted without its root. OpenSSL then words its errors otherwise, so only ask when needed. */
function holdsOnlyRoots(pem: string): boolean {
  return certificateBlocks(pem)
    .map((block) => new X509Certificate(block))
    .every(({ subject, issuer }) => subject === issuer);
}

/** In characters. */
const MAX_NAMES_SHOWN = 200;
const UNKNOWN_ISSUER = /^(UNABLE_TO_(VERIFY_LEAF|GET_ISSUER)|(DEPTH_ZERO_)?SELF_SIGNED_CERT)/;

/** OpenSSL's code for a failed handshake, with the key that mends it. */
export function explainHandshake({
  code,
  message,
  cert,
}: NodeJS.ErrnoException & { cert?: PeerCertificate }): string {
  if (code === undefined) return message;
  if (UNKNOWN_ISSUER.test(code))
    return `${code}: add the authority that issued the host's certificate to tls.ca`;
  if (code === "ERR_TLS_CERT_ALTNAME_INVALID") {
    const names = JSON.stringify(cert?.subjectaltname?.slice(0, MAX_NAMES_SHOWN) ?? "no name");
    return `${code}: the certificate is for ${names}; set tls.server_name or tls.accept_names`;
  }
  if (/ALERT_CERTIFICATE_REQUIRED/.test(code))
    return `${code}: the host wants a client certificate; set tls.cert and tls.key`;
  if (/ALERT_(UNKNOWN_CA|BAD_CERTIFICATE|CERTIFICATE_)/.test(code))
    return `${code}: the host does not accept tls.cert`;
  // A failed write has the reason in its message alone.
  const reason = `${code} ${message}`;
  if (/alert.protocol.version|unsupported.protocol/i.test(reason))
    return `${code}: the host speaks no TLS version from tls.min_version up`;
  if (/wrong.version.number|packet.length.too.long/i.test(reason))
    return `${code}: the host may speak clear text; if so, write http:// in hosts`;
  if (/no.application.protocol/i.test(reason))
    return `${code}: the host does not speak this upstream's protocol; try protocol: auto`;
  return code;
}

function checkNames(accepted: readonly string[], peer: PeerCertificate): Error | undefined {
  const certificate = new X509Certificate(peer.raw);
  if (accepted.some((pattern) => pattern === "*" || holds(certificate, pattern))) return undefined;
  return new Error("the certificate holds none of tls.accept_names");
}

function holds(certificate: X509Certificate, pattern: string): boolean {
  if (isIP(pattern)) return certificate.checkIP(pattern) !== undefined;
  if (/^[\w-][\w.-]*$/.test(pattern))
    return certificate.checkHost(pattern, { subject: "never" }) !== undefined;
  const [, anyStart, text = "", anyEnd] = /^(\*?)(.*?)(\*?)$/s.exec(pattern) ?? [];
  return namesIn(certificate).some((name) => {
    if (anyStart) return anyEnd ? name.includes(text) : name.endsWith(text);
    return anyEnd ? name.startsWith(text) : name === text;
  });
}

/** Node quotes a name with odd characters as JSON, commas escaped, so none can pose as two. */
function namesIn({ subjectAltName = "" }: X509Certificate): string[] {
  return subjectAltName.split(", ").flatMap((entry) => {
    const name = /^(?:DNS|URI|IP Address):(.*)$/.exec(entry)?.[1];
    return name === undefined ? [] : [name.startsWith('"') ? (JSON.parse(name) as string) : name];
  });
}
