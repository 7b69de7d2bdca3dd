/**
 * The server name in a TLS ClientHello (RFC 8446, section 4.1.2). Node's `SNICallback` adds the chosen
 * certificate beside the default one, and OpenSSL then serves whichever has the key type that it prefers.
 * So the name is read first, and each certificate has a TLS server of its own.
 */

const MAX_HELLO_BYTES = 32 * 1024;
const MAX_RECORDS = 64;
const HANDSHAKE_RECORD = 22;
const SERVER_NAME_EXTENSION = 0;

/** Undefined while more bytes are needed; "malformed" if they are not TLS. */
export function readHello(bytes: Buffer): { serverName: string | undefined } | "malformed" | undefined {
  const fragments: Buffer[] = [];
  for (let at = 0; at < bytes.length; ) {
    if (bytes[at] !== HANDSHAKE_RECORD || fragments.length === MAX_RECORDS) return "malformed";
    const end = at + 5 > bytes.length ? Number.POSITIVE_INFINITY : at + 5 + bytes.readUInt16BE(at + 3);
    if (end > bytes.length) break;
    fragments.push(bytes.subarray(at + 5, end));
    at = end;

    const message = Buffer.concat(fragments);
    if (message.length < 4 || message.length < 4 + message.readUIntBE(1, 3)) continue;
    try {
      return { serverName: serverNameOf(vector(message, 1, 3).content) };
    } catch {
      return "malformed";
    }
  }
  return bytes.length > MAX_HELLO_BYTES ? "malformed" : undefined;
}

/** Throws if a length points past the end. */
function serverNameOf(hello: Buffer): string | undefined {
  const versionAndRandom = 34;
  const session = vector(hello, versionAndRandom, 1);
  const ciphers = vector(hello, session.end, 2);
  const compressions = vector(hello, ciphers.end, 1);
  if (compressions.end === hello.length) return undefined;
  const extensions = vector(hello, compressions.end, 2).content;
  for (let at = 0; at < extensions.length; ) {
    const { content, end } = vector(extensions, at + 2, 2);
    // A list of one: its length, the kind of name, and the name.
    if (extensions.readUInt16BE(at) === SERVER_NAME_EXTENSION)
      return vector(content, 3, 2).content.toString("latin1");
    at = end;
  }
  return undefined;
}

/** Bytes that follow their own length, which is `width` bytes wide. */
function vector(bytes: Buffer, at: number, width: number): { content: Buffer; end: number } {
  const end = at + width + bytes.readUIntBE(at, width);
  return { content: bytes.subarray(at + width, end), end };
}
