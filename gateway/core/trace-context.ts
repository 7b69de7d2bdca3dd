/** W3C trace context. Ids are drawn up front, so that spans can be written after the fact. */
import { randomBytes } from "node:crypto";
import type { Trace } from "./exchange.ts";

export interface Parent {
  readonly traceId: string;
  readonly spanId: string;
  readonly sampled: boolean;
}

/** Decides whether a request is sampled. There is none while tracing is off. */
export type Sampler = (parent: Parent | undefined) => boolean;

const TRACEPARENT =
  /^(?!ff)([\da-f]{2})-(?!0{32})([\da-f]{32})-(?!0{16})([\da-f]{16})-([\da-f]{2})(-[^,]*)?$/;

const POOL_BYTES = 4096;
let pool = randomBytes(POOL_BYTES);
let drawn = 0;

function randomHex(bytes: number): string {
  if (drawn + bytes > POOL_BYTES) {
    pool = randomBytes(POOL_BYTES);
    drawn = 0;
  }
  drawn += bytes;
  return pool.toString("hex", drawn - bytes, drawn);
}

export function newSpanId(): string {
  return randomHex(8);
}

function parseParent(header: string): Parent | undefined {
  const [, version, traceId, spanId, flags = "", rest] = TRACEPARENT.exec(header) ?? [];
  if (traceId === undefined || spanId === undefined || (version === "00" && rest !== undefined))
    return undefined;
  return { traceId, spanId, sampled: (Number.parseInt(flags, 16) & 1) === 1 };
}

export function joinTrace(traceparent: string | undefined, sampler: Sampler | undefined): Trace | undefined {
  const parent = traceparent === undefined ? undefined : parseParent(traceparent);
  if (parent === undefined && sampler === undefined) return undefined;
  return {
    traceId: parent?.traceId ?? randomHex(16),
    parentSpanId: parent?.spanId,
    spanId: sampler && newSpanId(),
    sampled: sampler?.(parent) ?? false,
    exported: false,
  };
}

export function formatTraceparent({ traceId, sampled }: Trace, spanId: string): string {
  return `00-${traceId}-${spanId}-${sampled ? "01" : "00"}`;
}
