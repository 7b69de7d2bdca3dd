import { X509Certificate } from "node:crypto";

const CLIENT_AUTH = "1.3.6.1.5.5.7.3.2";
/** What `openssl x509 -addtrust clientAuth` puts after a certificate. */
const TRUSTED_FOR_CLIENTS = Buffer.from("300c300a06082b06010505070302", "hex");

/**
 * Marks each issuing authority in `pem` as trusted in itself, or OpenSSL would look for its root.
 * `allowPartialTrustChain` does that for a client, but Node's TLS server drops the option.
 */
export function asTrustAnchors(pem: string): string {
  return pem.replace(/-----BEGIN CERTIFICATE-----[^-]*-----END CERTIFICATE-----/g, (block) => {
    const { raw, subject, issuer, keyUsage } = new X509Certificate(block);
    // The mark would override an authority's own limits on what it may vouch for.
    if (subject === issuer || keyUsage?.includes(CLIENT_AUTH) === false) return block;
    const lines = Buffer.concat([raw, TRUSTED_FOR_CLIENTS])
      .toString("base64")
      .replace(/.{1,64}/g, "$&\n");
    return `-----BEGIN TRUSTED CERTIFICATE-----\n${lines}-----END TRUSTED CERTIFICATE-----`;
  });
}
