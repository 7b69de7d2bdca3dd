/** What weir asks of an https host, and what it shows in return. */
import { X509Certificate } from "node:crypto";
import { isIP } from "node:net";
import {
  type ConnectionOptions,
  checkServerIdentity,
  createSecureContext,
  type PeerCertificate,
} from "node:tls";
import type { UpstreamTlsConfig } from "../../config/schema/upstream-tls.ts";

/** The options for the host that has this name. */
export type TlsOptions = (hostName: string) => ConnectionOptions;

/** By now `ca`, `cert` and `key` hold PEM text. They are parsed once, not for each connection. */
export function tlsOptions(config: UpstreamTlsConfig | undefined): TlsOptions {
  const { ca, cert, key, server_name, accept_names, verify = true, min_version = "1.2" } = config ?? {};
  const secureContext = config && createSecureContext({ ca, cert, key, minVersion: `TLSv${min_version}` });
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

function checkNames(accepted: readonly string[], peer: PeerCertificate): Error | undefined {
  const certificate = new X509Certificate(peer.raw);
  if (accepted.some((pattern) => pattern === "*" || holds(certificate, pattern))) return undefined;
  return new Error("the certificate holds none of accept_names");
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
