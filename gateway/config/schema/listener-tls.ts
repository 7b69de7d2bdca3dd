import { createSecureContext } from "node:tls";
import { z } from "zod";
import { choice, flag, list, scalar } from "./values.ts";

export const isPem = (text: string): boolean => text.includes("-----BEGIN ");

/** A file's path, or the PEM text itself. `readFiles` turns the first into the second. */
export const pem = scalar("a path or PEM text", (text) => {
  if (isPem(text) || /^[^\p{C}]+$/u.test(text)) return text;
  throw new Error("expected the path of a PEM file, or text that starts with -----BEGIN");
});

const serverName = scalar("a host name", (text) => {
  if (/^(\*\.)?[\w-]+(\.[\w-]+)*$/.test(text)) return text.toLowerCase();
  throw new Error(`expected a name such as api.example.com or *.example.com, got "${text}"`);
});

/** OpenSSL skips in silence what it does not know in a list, so each is tried alone. */
function knownToOpenSsl(kind: string, option: "ciphers" | "ecdhCurve") {
  return scalar(`a ${kind}`, (text) => {
    try {
      createSecureContext({ [option]: text });
    } catch {
      throw new Error(`OpenSSL has no ${kind} "${text}"`);
    }
    return text;
  });
}

const version = choice(["1.2", "1.3"]);

const certificate = z.strictObject({
  cert: pem.describe("The certificate, then its chain: a path relative to the config, or PEM text."),
  key: pem.describe("Its private key, unencrypted: a path or PEM text."),
  names: list(serverName, 1)
    .optional()
    .describe("The server names that it answers, in place of its own; `*.` stands for any labels."),
});

export const listenerTls = z
  .strictObject({
    certificates: list(certificate, 1).describe("Chosen by server name; the first is the default."),
    require_known_name: flag
      .prefault(false)
      .describe("Refuse a client whose server name is missing, or is that of no certificate."),
    client_ca: pem.optional().describe("Require of clients a certificate from one of these authorities."),
    min_version: version.prefault("1.2").describe("The oldest TLS version accepted."),
    max_version: version.prefault("1.3").describe("The newest TLS version accepted."),
    ciphers: list(knownToOpenSsl("cipher suite", "ciphers"), 1)
      .optional()
      .describe("Cipher suites by OpenSSL's names, best first; Node's unless given."),
    curves: list(knownToOpenSsl("curve", "ecdhCurve"), 1)
      .optional()
      .describe("Curves for the key exchange, such as X25519 and P-256; Node's unless given."),
    alpn: list(choice(["h2", "http/1.1"]))
      .prefault(["h2", "http/1.1"])
      .describe("The protocols offered in the handshake, best first."),
  })
  .refine(({ min_version, max_version }) => min_version <= max_version, {
    path: ["max_version"],
    message: "is older than min_version",
  });

export type ListenerTlsConfig = z.output<typeof listenerTls>;
