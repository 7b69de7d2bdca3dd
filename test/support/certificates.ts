/** Certificates made on the spot with Node alone, so that no key is committed and none expires. */
import { generateKeyPairSync, type KeyObject, randomBytes, sign, X509Certificate } from "node:crypto";
import { mkdtempSync, rmSync, writeFileSync } from "node:fs";
import { isIPv4 } from "node:net";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { onTestFinished } from "vitest";

const DAY_MS = 86_400_000;

/** One DER value: tag, length, content. */
function der(tag: number, ...parts: (Buffer | string)[]) {
  const content = Buffer.concat(parts.map((part) => Buffer.from(part)));
  const { length } = content;
  const size = length < 128 ? [length] : length < 256 ? [0x81, length] : [0x82, length >> 8, length & 255];
  return Buffer.concat([Buffer.from([tag, ...size]), content]);
}

const hex = (digits: string) => Buffer.from(digits, "hex");
const sequence = (...parts: Buffer[]) => der(0x30, ...parts);
const oid = (digits: string) => der(0x06, hex(digits));
const time = (date: Date) => der(0x17, date.toISOString().replace(/^\d\d|[-:T]|\.\d+/g, ""));
const commonName = (name: string) => sequence(der(0x31, sequence(oid("550403"), der(0x0c, name))));
const extension = (id: string, value: Buffer) => sequence(oid(id), der(0x04, value));
const alternativeName = (name: string) =>
  isIPv4(name)
    ? der(0x87, Buffer.from(name.split(".").map(Number)))
    : der(name.includes("://") ? 0x86 : 0x82, name);

const ECDSA_WITH_SHA256 = sequence(oid("2a8648ce3d040302"));
const IS_AUTHORITY = extension("551d13", sequence(der(0x01, hex("ff"))));

interface Party {
  name: string;
  publicKey: KeyObject;
  privateKey: KeyObject;
}

const party = (name: string, type: "ec" | "rsa" = "ec"): Party => ({
  name,
  ...(type === "ec"
    ? generateKeyPairSync("ec", { namedCurve: "P-256" })
    : generateKeyPairSync("rsa", { modulusLength: 2048 })),
});

function certify(subject: Party, issuer: Party, extra: Buffer, expires = new Date(Date.now() + 30 * DAY_MS)) {
  const body = sequence(
    der(0xa0, der(0x02, hex("02"))),
    der(0x02, hex("01"), randomBytes(8)),
    ECDSA_WITH_SHA256,
    commonName(issuer.name),
    sequence(time(new Date(Date.UTC(2020, 0))), time(expires)),
    commonName(subject.name),
    subject.publicKey.export({ type: "spki", format: "der" }),
    der(0xa3, sequence(extra)),
  );
  const signature = der(0x03, hex("00"), sign("sha256", body, issuer.privateKey));
  return new X509Certificate(sequence(body, ECDSA_WITH_SHA256, signature)).toString();
}

/** A new authority. Everything is PEM text, which a config takes in place of a path. */
export function authority(name = "weir test authority", parent?: Party) {
  const root = party(name);
  return {
    /** What `authority` takes to make an issuing authority under this one. */
    root,
    ca: certify(root, parent ?? root, IS_AUTHORITY),
    /** For a server or a client. `names` are DNS names, URIs or IPv4 addresses; the first is also the subject. */
    issue(names: string | string[], { expires, type }: { expires?: Date; type?: "ec" | "rsa" } = {}) {
      const all = [names].flat();
      const subject = party(all[0] ?? "", type);
      return {
        cert: certify(subject, root, extension("551d11", sequence(...all.map(alternativeName))), expires),
        key: String(subject.privateKey.export({ type: "pkcs8", format: "pem" })),
      };
    },
  };
}

/** Writes files into a new folder, which goes when the test ends. */
export function saveFiles(files: Record<string, string>) {
  const folder = mkdtempSync(join(tmpdir(), "weir-"));
  onTestFinished(() => rmSync(folder, { recursive: true, force: true }));
  for (const [name, content] of Object.entries(files)) writeFileSync(join(folder, name), content);
  return folder;
}
