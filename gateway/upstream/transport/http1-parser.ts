/**
 * Reads HTTP/1.1 replies (RFC 9112). It is lenient where the meaning is plain, and strict where the
 * framing is not: such a reply is an error, or else the last on its connection. Node's own parser
 * is not public, and is lenient only at the price of accepting doubtful framing too.
 */
import type { HeaderList } from "../../core/headers.ts";
import { MAX_REPLY_HEADER_BYTES } from "./transport.ts";

/** Hears of one reply, until `onEnd`, `onUpgrade` or `onError`. `bytes` is good only during the call. */
export interface ReplyListener {
  onInterim(status: number, headers: HeaderList): void;
  onHead(status: number, statusText: string | undefined, headers: HeaderList): void;
  onBody(bytes: Buffer, start: number, end: number): void;
  /** `keepMs` is how long the host will wait for another request: Infinity if it has not said, 0 for never. */
  onEnd(trailers: HeaderList, keepMs: number): void;
  /** The bytes from `start` on belong to the new protocol. */
  onUpgrade(headers: HeaderList, bytes: Buffer, start: number): void;
  onError(detail: string): void;
}

type State = "idle" | "head" | "sized" | "until_close" | "chunk_size" | "chunk" | "chunk_end" | "trailers";

/** A chunk's size with its extensions, which are dropped. */
const MAX_CHUNK_LINE_BYTES = 16 * 1024;
/** A request must not set out on a connection just as the host's own timer closes it. */
const KEEP_ALIVE_MARGIN_MS = 1000;

const [TAB, LF, CR, SPACE, DEL] = [0x09, 0x0a, 0x0d, 0x20, 0x7f] as const;
const VERSION = "HTTP/1.";
const STATUS_LINE = /^HTTP\/1\.(\d) +([1-9]\d\d)(?:[ \t]+(.*))?$/;
const TOKEN = /^[!#$%&'*+.^_`|~\w-]+$/;
const LENGTH = /^\d{1,15}$/;
const CHUNK_SIZE = /^([\da-f]+)[ \t]*(?:;|$)/i;

export class ReplyParser {
  readonly #listener: ReplyListener;
  #state: State = "idle";
  #bodiless = false;
  #mayUpgrade = false;
  /** The part of a head, chunk line or trailer section that came in earlier reads. */
  #partial = "";
  /** Of the line being scanned, without its CR. */
  #lineLength = 0;
  #afterCr = false;
  /** Bytes left of the body, or of the chunk. */
  #remaining = 0;
  #keepMs = 0;

  constructor(listener: ReplyListener) {
    this.#listener = listener;
  }

  expect(method: string, mayUpgrade: boolean): void {
    this.#state = "head";
    this.#bodiless = method === "HEAD";
    this.#mayUpgrade = mayUpgrade;
    // Each upgrade opens a connection, so those that are refused would pile up in the pool.
    this.#keepMs = mayUpgrade ? 0 : Infinity;
  }

  /** The listener hears nothing more. */
  stop(): void {
    this.#state = "idle";
    this.#partial = "";
  }

  /** Reads the first `length` of `bytes`. */
  read(bytes: Buffer, length: number): void {
    if (this.#state === "idle") this.#listener.onError("bytes with no request");
    for (let at = 0; at < length && this.#state !== "idle"; ) at = this.#step(bytes, at, length);
  }

  /** The host has closed in good order. Returns true if that was the end of its reply. */
  finish(): boolean {
    if (this.#state !== "until_close") return false;
    this.#end([], true);
    return true;
  }

  /** Returns where to go on. */
  #step(bytes: Buffer, at: number, length: number): number {
    const state = this.#state;
    if (state === "sized" || state === "chunk" || state === "until_close")
      return this.#body(bytes, at, length);

    const isSection = state === "head" || state === "trailers";
    const end = this.#scan(bytes, at, length, isSection);
    if (this.#state === "idle") return length;
    const text = this.#partial + bytes.toString("latin1", at, end === -1 ? length : end);
    this.#partial = end === -1 ? text : "";
    if (text.length > (isSection ? MAX_REPLY_HEADER_BYTES : MAX_CHUNK_LINE_BYTES))
      return this.#fail(isSection ? "the headers are too large" : "a chunk's size line is too long");
    if (end === -1) return this.#checkPartial(text) ? length : this.#fail("the reply is not HTTP/1");

    if (state === "head") return this.#head(text, bytes, end, length);
    if (state !== "trailers") return this.#chunkLine(text, end);
    const trailers = this.#fields(text, 0);
    return trailers === undefined ? length : this.#end(trailers, end < length);
  }

  /** Finds the end of the line, or of the blank line that ends a section; -1 if it has yet to come. */
  #scan(bytes: Buffer, from: number, length: number, toBlankLine: boolean): number {
    let lineLength = this.#lineLength;
    let afterCr = this.#afterCr;
    let end = -1;
    for (let at = from; at < length; at++) {
      const byte = bytes[at] as number;
      if (byte === LF) {
        const done = lineLength === 0 || !toBlankLine;
        lineLength = 0;
        afterCr = false;
        if (!done) continue;
        end = at + 1;
        break;
      }
      if (afterCr || byte === DEL || (byte < SPACE && byte !== CR && byte !== TAB))
        return this.#fail("a control character outside the body");
      if (byte === CR) afterCr = true;
      else lineLength++;
    }
    this.#lineLength = lineLength;
    this.#afterCr = afterCr;
    return end;
  }

  /** A server of another protocol would never finish a head, so it is told by its first bytes. */
  #checkPartial(text: string): boolean {
    if (this.#state !== "head" || text.length > 1024) return true;
    return text === "\r" || VERSION.startsWith(text.slice(0, VERSION.length));
  }

  #head(text: string, bytes: Buffer, end: number, length: number): number {
    const firstBreak = text.indexOf("\n");
    const line = text.slice(0, trimmedEnd(text, 0, firstBreak));
    if (text.length <= 2 && line === "") {
      // Most likely the last reply was longer than it said.
      this.#keepMs = 0;
      return end;
    }
    const parts = STATUS_LINE.exec(line);
    if (parts === null) return this.#fail("the reply is not HTTP/1");
    const status = Number(parts[2]);
    const headers = this.#fields(text, firstBreak + 1);
    if (headers === undefined) return length;

    if (status === 101) {
      if (!this.#mayUpgrade) return this.#fail("a switch of protocols that nobody asked for");
      this.stop();
      this.#listener.onUpgrade(headers, bytes.subarray(0, length), end);
      return length;
    }
    if (status < 200) {
      this.#listener.onInterim(status, headers);
      return end;
    }
    if (!this.#frame(status, parts[1] === "0", headers)) return length;
    const reason = parts[3];
    this.#listener.onHead(status, reason && isAscii(reason) ? reason : undefined, headers);
    return this.#state === "sized" && this.#remaining === 0 ? this.#end([], end < length) : end;
  }

  /** The lines of a section from `start`, unfolded and trimmed. */
  #fields(text: string, start: number): HeaderList | undefined {
    const fields: HeaderList = [];
    for (let at = start, end = text.indexOf("\n", at); end < text.length - 1; end = text.indexOf("\n", at)) {
      const folded = isBlank(text.charCodeAt(at)) && fields.length > 0;
      const colon = folded ? at - 1 : text.indexOf(":", at);
      const valueEnd = trimmedEnd(text, colon + 1, end);
      const value = text.slice(trimmedStart(text, colon + 1, valueEnd), valueEnd);
      if (folded) {
        const earlier = fields.pop();
        fields.push(earlier && value ? `${earlier} ${value}` : earlier || value);
        // Servers differ on what these two forms mean, so the host may have framed its reply otherwise.
        this.#keepMs = 0;
      } else {
        const name = colon === -1 || colon > end ? "" : text.slice(at, trimmedEnd(text, at, colon));
        if (!TOKEN.test(name)) return void this.#fail("a header's name is not valid");
        if (at + name.length < colon) this.#keepMs = 0;
        fields.push(name, value);
      }
      at = end + 1;
    }
    return fields;
  }

  /** Settles where the body ends (RFC 9112, section 6.3), and leaves `headers` with at most one length. */
  #frame(status: number, isHttp10: boolean, headers: HeaderList): boolean {
    let size: number | undefined;
    let chunked = false;
    let persists = !isHttp10;
    for (let i = 0; i < headers.length; i += 2) {
      const name = headers[i] as string;
      const value = headers[i + 1] as string;
      if (name.length !== 10 && name.length !== 14 && name.length !== 17) continue;
      const lower = name.toLowerCase();
      if (lower === "content-length") {
        const stated = lengthIn(value);
        if (stated === undefined || (size !== undefined && Number(stated) !== size))
          return !this.#fail("the body's length is in doubt");
        if (size === undefined) headers[i + 1] = stated;
        else i -= headers.splice(i, 2).length;
        size = Number(stated);
      } else if (lower === "transfer-encoding") {
        if (chunked || value.toLowerCase() !== "chunked") return !this.#fail("unknown transfer coding");
        chunked = true;
      } else if (lower === "connection") {
        if (value === "keep-alive" || /(^|[ ,])keep-alive($|[ ,])/i.test(value)) persists = true;
        if (value !== "keep-alive" && /\bclose\b/i.test(value)) this.#keepMs = 0;
      } else if (lower === "keep-alive") {
        const seconds = Number(/timeout=(\d+)/i.exec(value)?.[1] ?? Infinity);
        this.#keepMs = Math.min(this.#keepMs, Math.max(0, seconds * 1000 - KEEP_ALIVE_MARGIN_MS));
      }
    }
    if (chunked && size !== undefined) return !this.#fail("both a length and chunks");

    const neverHasBody = status === 204 || status === 304;
    // A host that announces a body where there can be none may yet send it.
    if (!persists || (chunked && isHttp10) || (neverHasBody && (chunked || size))) this.#keepMs = 0;
    if (this.#bodiless || neverHasBody) size = 0;
    this.#remaining = size ?? 0;
    this.#state = size !== undefined ? "sized" : chunked ? "chunk_size" : "until_close";
    return true;
  }

  #body(bytes: Buffer, at: number, length: number): number {
    if (this.#state === "until_close") {
      this.#listener.onBody(bytes, at, length);
      return length;
    }
    const end = Math.min(length, at + this.#remaining);
    this.#remaining -= end - at;
    this.#listener.onBody(bytes, at, end);
    if (this.#remaining > 0) return end;
    if (this.#state === "chunk") this.#state = "chunk_end";
    return this.#state === "sized" ? this.#end([], end < length) : end;
  }

  #chunkLine(line: string, end: number): number {
    const endsWell = line.charCodeAt(line.length - 2) === CR;
    if (!endsWell) this.#keepMs = 0;
    const text = line.slice(0, endsWell ? -2 : -1);
    if (this.#state === "chunk_end") {
      if (text !== "") return this.#fail("a chunk is longer than its size");
      this.#state = "chunk_size";
      return end;
    }
    const size = Number.parseInt(CHUNK_SIZE.exec(text)?.[1] ?? "", 16);
    if (!Number.isSafeInteger(size)) return this.#fail("a chunk's size is not valid");
    this.#remaining = size;
    this.#state = size === 0 ? "trailers" : "chunk";
    return end;
  }

  /** Like `#fail`, it returns a position past any read: the listener may already expect another reply. */
  #end(trailers: HeaderList, isLast: boolean): number {
    this.stop();
    this.#listener.onEnd(trailers, isLast ? 0 : this.#keepMs);
    return Infinity;
  }

  #fail(detail: string): number {
    this.stop();
    this.#listener.onError(detail);
    return Infinity;
  }
}

/** `5`, or the `5, 5` that a proxy made of two equal lines. */
function lengthIn(value: string): string | undefined {
  if (LENGTH.test(value)) return value;
  const [first = "", ...others] = value.split(",").map((each) => each.trim());
  return LENGTH.test(first) && others.every((other) => other === first) ? first : undefined;
}

function isAscii(text: string): boolean {
  return text === "OK" || /^[\x20-\x7e]+$/.test(text);
}

function isBlank(code: number): boolean {
  return code === SPACE || code === TAB;
}

function trimmedStart(text: string, start: number, end: number): number {
  let at = start;
  while (at < end && isBlank(text.charCodeAt(at))) at++;
  return at;
}

function trimmedEnd(text: string, start: number, end: number): number {
  let at = end;
  while (at > start && text.charCodeAt(at - 1) <= SPACE) at--;
  return at;
}
