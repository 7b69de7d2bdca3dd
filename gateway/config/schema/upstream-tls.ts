import { z } from "zod";
import { pem } from "./listener-tls.ts";
import { choice, flag, list, scalar, text } from "./values.ts";

const serverName = scalar("a host name", (word) => {
  if (/^[\w.-]{0,255}$/.test(word)) return word;
  throw new Error(`expected a name such as api.example.com, got "${word}"`);
});

export const upstreamTls = z
  .strictObject({
    ca: pem.optional().describe("The authorities to trust in place of Node's own: a PEM file, or PEM text."),
    cert: pem.optional().describe("The client certificate to show: a PEM file, or PEM text."),
    key: pem.optional().describe("Its private key: a PEM file, or PEM text."),
    server_name: serverName
      .optional()
      .describe('The name to ask for (SNI) and to verify; the host\'s own unless given, and none if `""`.'),
    accept_names: list(text, 1)
      .optional()
      .describe("The certificate must hold one of these DNS, IP or URI names; `*` may start or end one."),
    verify: flag.prefault(true).describe("`false` accepts any certificate, and so any impostor."),
    min_version: choice(["1.2", "1.3"]).prefault("1.2").describe("The oldest TLS version to speak."),
  })
  .refine(({ cert, key }) => (cert === undefined) === (key === undefined), '"cert" and "key" go together')
  .refine(({ verify, ca, accept_names }) => verify || (ca ?? accept_names) === undefined, {
    path: ["verify"],
    error: 'is false, so "ca" and "accept_names" would check nothing',
  });

export type UpstreamTlsConfig = z.output<typeof upstreamTls>;
