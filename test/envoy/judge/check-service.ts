/** A scripted gRPC service for `ext_authz`. Real Envoy talks to it too, which is what vouches for these numbers. */
import protobuf from "protobufjs";
import type { Answer, HostScript } from "./hosts.ts";
import type { Fields } from "./setup.ts";

const { root } = protobuf.parse(
  `syntax = "proto3";
  message Request { Attributes attributes = 1; }
  message Attributes {
    Peer source = 1; Peer destination = 2; Inner request = 4; map<string, string> context_extensions = 10;
    Metadata metadata_context = 11; Metadata route_metadata_context = 13;
  }
  message Peer { Address address = 1; }
  message Address { Socket socket_address = 1; }
  message Socket { string address = 2; uint32 port_value = 3; }
  message Inner { bytes time = 1; Http http = 2; }
  message Http {
    string id = 1; string method = 2; map<string, string> headers = 3; string path = 4; string host = 5;
    string scheme = 6; int64 size = 9; string protocol = 10; string body = 11; bytes raw_body = 12;
  }
  message Metadata { map<string, Struct> filter_metadata = 1; }
  message Struct { map<string, Value> fields = 1; }
  message Value { double number = 2; string text = 3; Struct struct = 5; List list = 6; }
  message List { repeated Value values = 1; }

  message Response { Code status = 1; Denied denied_response = 2; Ok ok_response = 3; Denied error_response = 5; }
  message Code { int32 code = 1; }
  message Denied { Code status = 1; repeated Option headers = 2; string body = 3; }
  message Ok {
    repeated Option headers = 2; repeated string headers_to_remove = 5; repeated Option response_headers_to_add = 6;
    repeated Pair query_parameters_to_set = 7; repeated string query_parameters_to_remove = 8;
  }
  message Option { Pair header = 1; Flag append = 2; int32 append_action = 3; }
  message Pair { string key = 1; string value = 2; }
  message Flag { bool value = 1; }`,
  { keepCase: true },
);
const REQUEST = root.lookupType("Request");

const VOLATILE = /^(time|id|port_value|x-request-id)$/;

/** JSON with sorted keys. */
function read(body: Buffer): string {
  const message = REQUEST.decode(body.subarray(5));
  const whole = REQUEST.encode(message).finish().length === body.length - 5;
  return JSON.stringify(
    { ...message.toJSON(), whole },
    (key, value) => {
      if (VOLATILE.test(key)) return "<set>";
      return value?.constructor === Object ? Object.fromEntries(Object.entries(value).sort()) : value;
    },
    1,
  );
}

function framed(response: Fields): Buffer[] {
  const message = root.lookupType("Response").encode(response).finish();
  const head = Buffer.alloc(5);
  head.writeUInt32BE(message.length, 1);
  return [head, Buffer.from(message)];
}

export function checkAnswer(responses: Fields | Fields[], grpcStatus = "0"): Answer {
  return {
    headers: { "content-type": "application/grpc" },
    body: Buffer.concat([responses].flat().flatMap(framed)),
    trailers: { "grpc-status": grpcStatus },
  };
}

export const checkService = (...answers: Answer[]): HostScript[] => [{ kind: "http2", answers, read }];
