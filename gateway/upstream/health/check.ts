/** One check of one host. It has a connection of its own, so it also shows that the host accepts new ones. */
import type { HealthCheckConfig, StatusRange } from "../../config/schema/health-check.ts";
import { CAUSES, type Cause } from "../../core/causes.ts";
import type { HeaderList } from "../../core/headers.ts";
import { type Dialing, dial } from "../transport/dial.ts";
import { transportFor } from "../transport/protocols.ts";
import { GRPC_ANSWER_BYTES, GRPC_CHECK_PATH, grpcHeaders, grpcQuestion, grpcRefusal } from "./grpc.ts";
import type { CheckFailure } from "./health.ts";

/** `inconclusive`: weir itself was short of sockets or memory. */
export type CheckResult = CheckFailure | "inconclusive";

export interface CheckPlan {
  readonly config: HealthCheckConfig;
  readonly dialing: Dialing;
  readonly authority: string;
}

/** Returns a function that frees the connection, to be called when the result has come or is given up on. */
export function check(plan: CheckPlan, done: (result: CheckResult) => void): () => void {
  const { config, dialing, authority } = plan;
  const { grpc } = config;
  const target = grpc ? GRPC_CHECK_PATH : config.path;
  if (target === undefined) {
    const socket = dial(dialing, {}, (error) => done(error && resultOf(error.failure, error.message)));
    return () => socket.destroy();
  }

  const transport = transportFor(dialing);
  const headers = {
    host: config.host ?? authority,
    "user-agent": "weir-health-check",
    ...(grpc && grpcHeaders(config.timeout)),
    ...config.headers,
  };
  let status = 0;
  let head: HeaderList = [];
  let start = Buffer.alloc(0);
  const transfer = transport.send(
    {
      method: grpc ? "POST" : config.method,
      target,
      headers: Object.entries(headers).flat(),
      body: grpc ? grpcQuestion(grpc.service) : undefined,
      upgrade: undefined,
      freshConnection: false,
    },
    {
      onConnected: () => {},
      onInterim: () => {},
      onHead: (code, _, fields) => {
        status = code;
        head = fields;
      },
      onData: (chunk) => {
        if (grpc) start = Buffer.concat([start, chunk.subarray(0, GRPC_ANSWER_BYTES - start.length)]);
        return true;
      },
      onEnd: (trailers) => done(judge(status, [...head, ...trailers], start, config)),
      onUpgrade: (_, socket) => socket.destroy(),
      onFailure: (cause, detail) => done(resultOf(cause, detail)),
    },
  );
  return () => {
    transfer.abort();
    transport.close();
  };
}

function judge(status: number, fields: HeaderList, start: Buffer, config: HealthCheckConfig): CheckFailure {
  const unexpected = covers(config.expect, status) ? undefined : { error: `status ${status}`, status };
  const refusal = unexpected ?? (config.grpc ? grpcRefusal(fields, start) : undefined);
  return refusal && { error: refusal.error, decisive: !covers(config.tolerate, refusal.status) };
}

function covers(ranges: readonly StatusRange[], status: number): boolean {
  return ranges.some(({ from, to }) => status >= from && status <= to);
}

function resultOf(cause: Cause, detail: string | undefined): CheckResult {
  return cause === "overloaded" ? "inconclusive" : { error: detail ?? CAUSES[cause].title };
}
