import { createPrivateKey } from "node:crypto";
import { join } from "node:path";
import { expect, it } from "vitest";
import { readFiles } from "../../gateway/config/files.ts";
import { parseConfig } from "../../gateway/config/parse.ts";
import { authority, saveFiles } from "../support/certificates.ts";

const { ca, issue } = authority();
const { cert, key } = issue("a.test");

const configWith = (pair: object) =>
  parseConfig({
    listeners: { address: 0, tls: { certificates: pair, min_version: 1.3 } },
    routes: { respond: {} },
  });
const config = configWith({ cert: "tls.crt", key: "tls.key" });

it("reads files beside the config, and leaves the config as it was written", async () => {
  const read = await readFiles(config, saveFiles({ "tls.crt": cert + ca, "tls.key": key }));
  expect(read.listeners[0].tls.certificates).toEqual([{ cert: cert + ca, key }]);
  expect(config.listeners[0].tls.certificates).toEqual([{ cert: "tls.crt", key: "tls.key" }]);
});

it.each([
  ["with a BOM and CRLF", { "tls.crt": `\ufeff${cert.replaceAll("\n", "\r\n")}`, "tls.key": key }],
  ["that hold both the key and the certificate", { "tls.crt": key + cert, "tls.key": cert + key }],
])("takes files %s", async (_, files) => {
  await expect(readFiles(config, saveFiles(files))).resolves.toBeDefined();
});

it("names the path that it tried", async () => {
  const folder = saveFiles({ "tls.crt": cert });
  await expect(readFiles(config, folder)).rejects.toThrow(
    `listeners[0].tls.certificates[0].key: ${join(folder, "tls.key")}: no such file`,
  );
});

const encrypted = createPrivateKey(key).export({
  type: "pkcs8",
  format: "pem",
  cipher: "aes-128-cbc",
  passphrase: "x",
});

it.each([
  ["swapped", { cert: key, key: cert }, "cert: holds no certificate"],
  ["a chain cut short", { cert: cert + ca.slice(0, 200), key }, "cert: holds no certificate"],
  ["another certificate's key", { cert, key: issue("b.test").key }, "key: is not the key"],
  ["a chain in the wrong order", { cert: ca + cert, key }, "key: is not the key of the first certificate"],
  ["an encrypted key", { cert, key: encrypted }, "key: the key is encrypted"],
])("refuses %s", async (_, pair, message) => {
  await expect(readFiles(configWith(pair), ".")).rejects.toThrow(message);
});
