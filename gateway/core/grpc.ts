/** The little of gRPC that a proxy must know: its statuses, its deadline, and how a call is refused. */
import { getHeader, type HeaderList, removeHeader, setHeader } from "./headers.ts";

/** What an exchange records of a gRPC call. */
export interface GrpcCall {
  /** From `grpc-timeout`. */
  readonly timeoutMs: number | undefined;
  /** What the client was told, in the head or in trailers. */
  status: number | undefined;
}

/** By code: its name, and the HTTP status that it counts as (google/rpc/code.proto). */
const STATUSES: readonly (readonly [name: string, http: number])[] = [
  ["OK", 200],
  ["CANCELLED", 499],
  ["UNKNOWN", 500],
  ["INVALID_ARGUMENT", 400],
  ["DEADLINE_EXCEEDED", 504],
  ["NOT_FOUND", 404],
  ["ALREADY_EXISTS", 409],
  ["PERMISSION_DENIED", 403],
  ["RESOURCE_EXHAUSTED", 429],
  ["FAILED_PRECONDITION", 400],
  ["ABORTED", 409],
  ["OUT_OF_RANGE", 400],
  ["UNIMPLEMENTED", 501],
  ["INTERNAL", 500],
  ["UNAVAILABLE", 503],
  ["DATA_LOSS", 500],
  ["UNAUTHENTICATED", 401],
];
const UNKNOWN = 2;
export const DEADLINE_EXCEEDED = 4;
export const UNIMPLEMENTED = 12;

/** How gRPC's clients read an HTTP status. It is not the reverse of the table above. */
// biome-ignore format: it reads best on one line
const FROM_HTTP: Readonly<Record<number, number>> = { 400: 13, 401: 16, 403: 7, 404: 12, 429: 14, 502: 14, 503: 14, 504: 14 };

const UNIT_MS: Readonly<Record<string, number>> = {
  H: 3_600_000,
  M: 60_000,
  S: 1000,
  m: 1,
  u: 1e-3,
  n: 1e-6,
};
/** A timer cannot wait longer, and a deadline so far off is as good as none. */
const MAX_TIMEOUT_MS = 2 ** 31 - 1;

/** Undefined unless these are the headers of a gRPC call. gRPC-Web is not one: its status is in its body. */
export function grpcCallOf(headers: HeaderList): GrpcCall | undefined {
  const type = getHeader(headers, "content-type");
  if (type === undefined || !/^application\/grpc($|\+)/.test(type)) return undefined;
  return { timeoutMs: grpcTimeoutIn(headers), status: undefined };
}

export function grpcTimeoutIn(headers: HeaderList): number | undefined {
  const [, amount, unit = ""] = /^(\d{1,8})([HMSmun])$/.exec(getHeader(headers, "grpc-timeout") ?? "") ?? [];
  const ms = Number(amount) * (UNIT_MS[unit] ?? Number.NaN);
  return ms <= MAX_TIMEOUT_MS ? ms : undefined;
}

/** The header's number has at most eight digits. */
export function formatGrpcTimeout(ms: number): string {
  return ms < 1e8 ? `${Math.floor(ms)}m` : `${Math.floor(ms / 1000)}S`;
}

/** The status in a head or in trailers. Any that gRPC does not define is UNKNOWN. */
export function grpcStatusIn(fields: HeaderList): number | undefined {
  const value = getHeader(fields, "grpc-status");
  if (value === undefined) return undefined;
  return /^\d+$/.test(value) && Number(value) < STATUSES.length ? Number(value) : UNKNOWN;
}

export function grpcStatusName(code: number): string {
  return STATUSES[code]?.[0] ?? "UNKNOWN";
}

/** The HTTP status that a reply counts as: a gRPC error travels under a 200. */
export function effectiveStatus(status: number, grpcStatus: number | undefined): number {
  return grpcStatus === undefined || status >= 500 ? status : (STATUSES[grpcStatus]?.[1] ?? 500);
}

export function grpcStatusFor(httpStatus: number): number {
  return FROM_HTTP[httpStatus] ?? UNKNOWN;
}

/** Each message follows a byte of flags and its length. */
export const GRPC_PREFIX_BYTES = 5;

export function grpcFrame(message: Uint8Array, flags = 0): Buffer {
  const prefix = Buffer.alloc(GRPC_PREFIX_BYTES);
  prefix.writeUInt8(flags);
  prefix.writeUInt32BE(message.length, 1);
  return Buffer.concat([prefix, message]);
}

/** The fields that end a call. gRPC escapes the percent sign, and every byte that is not printable. */
export function grpcTrailers(code: number, message: Buffer): HeaderList {
  const text = message
    .toString("latin1")
    .replace(/[^ -$&-~]/g, (byte) => `%${Buffer.from(byte, "latin1").toString("hex").toUpperCase()}`);
  return ["grpc-status", String(code), ...(text === "" ? [] : ["grpc-message", text])];
}

/** The head of a 200 with no body, which is how gRPC refuses a call. */
export function trailersOnly(headers: HeaderList, code: number, message: Buffer): HeaderList {
  const head = [...headers];
  removeHeader(head, "content-length");
  setHeader(head, "content-type", "application/grpc");
  return [...head, ...grpcTrailers(code, message)];
}

/**
 * A client keeps its own deadline, and its host keeps it too. Either may end the call a moment
 * before weir would, which is still the deadline's doing.
 */
export function isDeadlineNear(call: GrpcCall | undefined, elapsedMs: number): boolean {
  return call?.timeoutMs !== undefined && elapsedMs >= 0.8 * call.timeoutMs;
}
