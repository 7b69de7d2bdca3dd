/**
 * The fields of `envoy.service.auth.v3` that weir writes or reads. Only numbers and kinds travel, so
 * the messages have short names, and header text is read as the bytes that it is.
 */

import protobuf from "protobufjs";
import { isSection } from "../../../config/tree.ts";
import { GRPC_PREFIX_BYTES, grpcFrame } from "../../../core/grpc.ts";

const { root } = protobuf.parse(`
  syntax = "proto3";
  message CheckRequest { Attributes attributes = 1; }
  message Attributes {
    Peer source = 1; Peer destination = 2; Request request = 4;
    map<string, string> contextExtensions = 10; Metadata metadata = 11; Tls tls = 12; Metadata routeMetadata = 13;
  }
  message Peer { Address address = 1; string service = 2; }
  message Address { Socket socket = 1; }
  message Socket { string address = 2; uint32 port = 3; }
  message Tls { string sni = 1; }
  message Request { Time time = 1; Http http = 2; }
  message Time { int64 seconds = 1; int32 nanos = 2; }
  message Http {
    string id = 1; string method = 2; map<string, string> headers = 3; string path = 4; string host = 5;
    string scheme = 6; int64 size = 9; string protocol = 10; string body = 11; bytes rawBody = 12;
  }
  message Metadata { map<string, Struct> byFilter = 1; }
  message Struct { map<string, Value> fields = 1; }
  message List { repeated Value values = 1; }
  message Value {
    oneof kind { int32 nothing = 1; double number = 2; string text = 3; bool flag = 4; Struct struct = 5; List list = 6; }
  }

  message CheckResponse { Code status = 1; Denied denied = 2; Ok ok = 3; Denied error = 5; }
  message Code { int32 code = 1; }
  message Denied { Code status = 1; repeated Option headers = 2; bytes body = 3; }
  message Ok {
    repeated Option headers = 2; repeated string removals = 5; repeated Option replyHeaders = 6;
    repeated Parameter parameters = 7; repeated string removedParameters = 8;
  }
  message Option { Header header = 1; Flag append = 2; int32 action = 3; }
  message Header { string key = 1; bytes value = 2; bytes rawValue = 3; }
  message Flag { bool value = 1; }
  message Parameter { string key = 1; string value = 2; }
`);
const REQUEST = root.lookupType("CheckRequest");
const RESPONSE = root.lookupType("CheckResponse");

export interface HeaderOption {
  readonly header: { readonly key: string; readonly value: Buffer; readonly rawValue: Buffer } | null;
  readonly append: { readonly value: boolean } | null;
  readonly action: number;
}

export interface DeniedResponse {
  readonly status: { readonly code: number } | null;
  readonly headers: readonly HeaderOption[];
  readonly body: Buffer;
}

export interface CheckResponse {
  readonly status: { readonly code: number } | null;
  readonly denied: DeniedResponse | null;
  readonly error: DeniedResponse | null;
  readonly ok: {
    readonly headers: readonly HeaderOption[];
    readonly removals: readonly string[];
    readonly replyHeaders: readonly HeaderOption[];
    readonly parameters: readonly { readonly key: string; readonly value: string }[];
    readonly removedParameters: readonly string[];
  } | null;
}

export function encodeRequest(attributes: object): Buffer {
  return grpcFrame(REQUEST.encode({ attributes }).finish());
}

/** Whether anything follows the body's first message. */
export function outlastsMessage(body: Buffer): boolean {
  return (
    body.length > GRPC_PREFIX_BYTES && body[0] === 0 && body.readUInt32BE(1) < body.length - GRPC_PREFIX_BYTES
  );
}

/** Undefined unless the body is one whole message, not compressed. */
export function decodeResponse(body: Buffer): CheckResponse | undefined {
  if (
    body.length < GRPC_PREFIX_BYTES ||
    body[0] !== 0 ||
    body.readUInt32BE(1) !== body.length - GRPC_PREFIX_BYTES
  )
    return undefined;
  try {
    return RESPONSE.toObject(RESPONSE.decode(body.subarray(GRPC_PREFIX_BYTES)), {
      defaults: true,
    }) as CheckResponse;
  } catch {
    return undefined;
  }
}

export function toStruct(section: object): object {
  return { fields: Object.fromEntries(Object.entries(section).map(([key, value]) => [key, toValue(value)])) };
}

function toValue(value: unknown): object {
  if (typeof value === "string") return { text: value };
  if (typeof value === "number") return { number: value };
  if (typeof value === "boolean") return { flag: value };
  if (Array.isArray(value)) return { list: { values: value.map(toValue) } };
  return isSection(value) ? { struct: toStruct(value) } : { nothing: 0 };
}
