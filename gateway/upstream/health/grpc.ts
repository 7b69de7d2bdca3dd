/** `Check` of grpc.health.v1. Each of its two messages has one field, so they need no protobuf library. */
import {
  effectiveStatus,
  formatGrpcTimeout,
  GRPC_PREFIX_BYTES,
  grpcFrame,
  grpcStatusIn,
  grpcStatusName,
} from "../../core/grpc.ts";
import type { HeaderList } from "../../core/headers.ts";

export const GRPC_CHECK_PATH = "/grpc.health.v1.Health/Check";

/** Field 1, as text and as a number. */
const SERVICE_TAG = 0x0a;
const STATUS_TAG = 0x08;
const SERVING_STATUSES = ["UNKNOWN", "SERVING", "NOT_SERVING", "SERVICE_UNKNOWN"];

/** The start of a reply that holds its status: writers put field 1 first, and leave it out if it is 0. */
export const GRPC_ANSWER_BYTES = GRPC_PREFIX_BYTES + 2;

export function grpcHeaders(timeoutMs: number): Record<string, string> {
  return { "content-type": "application/grpc", te: "trailers", "grpc-timeout": formatGrpcTimeout(timeoutMs) };
}

export function grpcQuestion(service: string): Buffer {
  const name = Buffer.from(service);
  const field = name.length === 0 ? [] : [Buffer.from([SERVICE_TAG, ...varint(name.length)]), name];
  return grpcFrame(Buffer.concat(field));
}

function varint(value: number): number[] {
  return value < 0x80 ? [value] : [(value & 0x7f) | 0x80, ...varint(value >>> 7)];
}

/** Why a host does not serve, and the HTTP status that this counts as. `fields` are its head and trailers. */
export function grpcRefusal(
  fields: HeaderList,
  start: Buffer,
): { error: string; status: number } | undefined {
  const code = grpcStatusIn(fields);
  if (code === undefined) return { error: "no gRPC status", status: 502 };
  if (code !== 0) return { error: `gRPC status ${grpcStatusName(code)}`, status: effectiveStatus(200, code) };
  if (start[0] !== 0) return { error: "no readable gRPC message", status: 502 };
  const [tag, value = 0] = start.subarray(GRPC_PREFIX_BYTES);
  const state = SERVING_STATUSES[tag === STATUS_TAG ? value : 0] ?? "UNKNOWN";
  return state === "SERVING" ? undefined : { error: state, status: 503 };
}
