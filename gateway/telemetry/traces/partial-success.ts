/**
 * A collector may answer 200 and still reject spans. The exporter says so only to OpenTelemetry's
 * global logger, which belongs to the program that embeds weir. So the reply is read from Node's channel.
 */
import { subscribe, unsubscribe } from "node:diagnostics_channel";
import type { ClientRequest, IncomingMessage } from "node:http";

const CHANNEL = "http.client.response.finish";
const MAX_REPLY_BYTES = 64 * 1024;

let watchers = 0;

export interface RejectionWatch {
  /** Marks an exporter's requests among all that the process makes. */
  readonly userAgent: string;
  stop(): void;
}

export function watchRejections(protobuf: boolean, onRejected: (spans: number) => void): RejectionWatch {
  const userAgent = `weir (exporter ${++watchers})`;
  function onResponse(message: unknown): void {
    const { request, response } = message as { request: ClientRequest; response: IncomingMessage };
    if (response.statusCode !== 200 || !String(request.getHeader("user-agent")).startsWith(userAgent)) return;
    let body = Buffer.alloc(0);
    response.on("data", (chunk: Buffer) => {
      if (body.length < MAX_REPLY_BYTES) body = Buffer.concat([body, chunk]);
    });
    response.on("end", () => {
      const spans = rejectedSpans(body, protobuf);
      if (spans > 0) onRejected(spans);
    });
  }
  subscribe(CHANNEL, onResponse);
  return { userAgent, stop: () => void unsubscribe(CHANNEL, onResponse) };
}

/** `partial_success.rejected_spans` of an `ExportTraceServiceResponse`; 0 for any other body. */
export function rejectedSpans(body: Buffer, protobuf: boolean): number {
  try {
    // JSON may have a 64-bit number as a string.
    const spans = protobuf
      ? fromProtobuf(body)
      : Number(JSON.parse(String(body)).partialSuccess.rejectedSpans);
    return Number.isSafeInteger(spans) && spans > 0 ? spans : 0;
  } catch {
    return 0;
  }
}

function fromProtobuf(body: Buffer): number {
  const partialSuccess = fieldOne(body);
  const spans = typeof partialSuccess === "object" ? fieldOne(partialSuccess) : 0;
  return typeof spans === "number" ? spans : 0;
}

/** Of a message whose fields are varints (wire type 0) or have a length (2), as OTLP's replies do. */
function fieldOne(message: Buffer): number | Buffer | undefined {
  let at = 0;
  function varint(): number {
    let value = 0;
    for (let scale = 1; ; scale *= 128) {
      const byte = message.readUInt8(at++);
      value += (byte & 0x7f) * scale;
      if (byte < 0x80) return value;
    }
  }
  while (at < message.length) {
    const tag = varint();
    const value = varint();
    const hasLength = (tag & 7) === 2;
    if (tag >> 3 === 1) return hasLength ? message.subarray(at, at + value) : value;
    if (hasLength) at += value;
  }
  return undefined;
}
