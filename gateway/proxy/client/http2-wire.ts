import {
  constants,
  type Http2ServerRequest,
  type Http2ServerResponse,
  type OutgoingHttpHeaders,
} from "node:http2";
import type { Socket } from "node:net";
import type { Connection } from "../exchange.ts";
import { getHeader, type HeaderList, headerPairs } from "../headers.ts";
import type { Reply } from "../reply.ts";
import { connectionOf, type Upload, type Wire } from "./wire.ts";

export class Http2Wire implements Wire {
  readonly connection: Connection;
  readonly httpVersion = "2";
  readonly method: string;
  readonly target: string;
  readonly headers: HeaderList;
  readonly upload: Upload | undefined;
  readonly upgrade = undefined;
  readonly misframed = false;
  readonly #outgoing: Http2ServerResponse;
  #ended = false;

  constructor(incoming: Http2ServerRequest, outgoing: Http2ServerResponse) {
    const { "content-length": length, expect } = incoming.headers;
    const { stream } = incoming;
    this.#outgoing = outgoing;
    this.connection = connectionOf(stream.session ?? stream, incoming.socket as Socket);
    this.method = incoming.method;
    this.target = incoming.url ?? "";
    this.headers = asHttp1(incoming);
    const invite = expect === undefined ? undefined : () => outgoing.writeContinue();
    const hasBody = !stream.endAfterHeaders && length !== "0";
    this.upload = hasBody
      ? {
          source: wholeOrNothing(incoming),
          length: length === undefined ? undefined : Number(length),
          invite,
        }
      : undefined;
  }

  sendWhole(reply: Reply, body: Buffer): void {
    // gRPC reads an error from the head only if the head also ends the stream.
    this.#respond(reply, { endStream: body.length === 0 });
    this.#ended = true;
    const { stream } = this.#outgoing;
    if (!stream.writableEnded) stream.end(body);
    this.#stopUpload();
  }

  sendHead(reply: Reply): void {
    this.#respond(reply, { waitForTrailers: true });
  }

  write(chunk: Buffer): boolean {
    return this.#outgoing.stream.write(chunk);
  }

  end(trailers: HeaderList): void {
    this.#outgoing.addTrailers(toFields(trailers));
    this.#ended = true;
    this.#outgoing.stream.end();
  }

  cut(): void {
    // `close` would first end the body in good order, and so pass a part for the whole.
    this.#outgoing.stream.destroy(new Error("the reply was cut short"));
  }

  switchProtocols(): never {
    throw new Error("HTTP/2 has no upgrades");
  }

  onDrain(listener: () => void): void {
    this.#outgoing.stream.on("drain", listener);
  }

  onClose(listener: (complete: boolean) => void): void {
    const { stream } = this.#outgoing;
    stream.once("close", () =>
      listener(this.#ended && !stream.aborted && (stream.rstCode ?? 0) === constants.NGHTTP2_NO_ERROR),
    );
  }

  #respond({ status, headers }: Reply, options: { endStream?: boolean; waitForTrailers?: boolean }): void {
    const { stream } = this.#outgoing;
    if (!stream.destroyed && !stream.closed)
      stream.respond({ ...toFields(headers), ":status": status }, options);
  }

  /** Once the reply is out, tells a client that is still uploading to stop (RFC 9113, section 8.1). */
  #stopUpload(): void {
    const { stream } = this.#outgoing;
    if (this.upload !== undefined && !stream.readableEnded) stream.close(constants.NGHTTP2_NO_ERROR);
  }
}

/** Node ends the body of an aborted request in good order, which would pass a part for the whole. */
function wholeOrNothing(incoming: Http2ServerRequest): Http2ServerRequest {
  incoming.once("aborted", () => incoming.removeAllListeners("end"));
  return incoming;
}

function asHttp1({ rawHeaders, headers }: Http2ServerRequest): HeaderList {
  const list = [...headerPairs(rawHeaders)]
    .filter(([name]) => !name.startsWith(":") && name !== "cookie")
    .flat();
  // HTTP/2 splits cookies into crumbs, which HTTP/1.1 servers do not expect.
  if (headers.cookie !== undefined) list.push("cookie", headers.cookie);
  // An authority that `Host` contradicts makes two hosts, and the request is refused for that.
  const authority = headers[":authority"];
  if (authority !== undefined && getHeader(list, "host") !== authority) list.unshift("host", authority);
  return list;
}

function toFields(headers: HeaderList): OutgoingHttpHeaders {
  const fields: Record<string, string | string[]> = Object.create(null);
  for (const [written, value] of headerPairs(headers)) {
    const name = written.toLowerCase();
    const earlier = fields[name];
    if (name === "http2-settings") continue;
    if (name === "set-cookie") fields[name] = [...(earlier ?? []), value];
    else fields[name] = earlier === undefined ? value : `${earlier}, ${value}`;
  }
  return fields;
}
