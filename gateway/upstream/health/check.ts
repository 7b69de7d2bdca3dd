/** One check of one host. It has a connection of its own, so it also shows that the host accepts new ones. */
import type { HealthCheckConfig, StatusRange } from "../../config/schema/health-check.ts";
import { CAUSES, type Cause } from "../../core/causes.ts";
import { type Dialing, dial } from "../transport/dial.ts";
import { transportFor } from "../transport/protocols.ts";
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
  if (config.path === undefined) {
    const socket = dial(dialing, {}, (error) => done(error && resultOf(error.failure, error.message)));
    return () => socket.destroy();
  }

  const transport = transportFor(dialing);
  const headers = { host: config.host ?? authority, "user-agent": "weir-health-check", ...config.headers };
  let status = 0;
  const transfer = transport.send(
    {
      method: config.method,
      target: config.path,
      headers: Object.entries(headers).flat(),
      body: undefined,
      upgrade: undefined,
      freshConnection: false,
    },
    {
      onConnected: () => {},
      onInterim: () => {},
      onHead: (code) => {
        status = code;
      },
      onData: () => true,
      onEnd: () => done(judge(status, config)),
      onUpgrade: (_, socket) => socket.destroy(),
      onFailure: (cause, detail) => done(resultOf(cause, detail)),
    },
  );
  return () => {
    transfer.abort();
    transport.close();
  };
}

function judge(status: number, { expect, tolerate }: HealthCheckConfig): CheckFailure {
  const covers = ({ from, to }: StatusRange): boolean => status >= from && status <= to;
  return expect.some(covers) ? undefined : { error: `status ${status}`, decisive: !tolerate.some(covers) };
}

function resultOf(cause: Cause, detail: string | undefined): CheckResult {
  return cause === "overloaded" ? "inconclusive" : { error: detail ?? CAUSES[cause].title };
}
