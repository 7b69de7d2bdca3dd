import type { Config } from "../../config/schema/index.ts";
import type { Attempt, Exchange } from "../../core/exchange.ts";

/** Whether the access log has this request, whatever its sample draws. */
export function isAlwaysLogged(exchange: Exchange, setting: Config["access_log"]): boolean {
  if (typeof setting === "boolean") return setting;
  return wentWrong(exchange) || (setting.slow > 0 && waitedMs(exchange) > setting.slow);
}

/** A failure counts even if a retry or a fallback hid it. */
function wentWrong({ status, cause, grpc, fallback, attempts }: Exchange): boolean {
  if (status >= 400 || cause !== undefined || (grpc?.status ?? 0) > 0) return true;
  return fallback !== undefined || attempts.some(hasFailed);
}

function hasFailed({ cause, retry }: Attempt): boolean {
  return retry === "retried" || (cause !== undefined && cause !== "abandoned");
}

/** To the last byte, but a stream is meant to last. */
function waitedMs({ startedAt, answeredAt, endedAt = startedAt, answeredBy }: Exchange): number {
  return (answeredBy?.streamed ? (answeredAt ?? endedAt) : endedAt) - startedAt;
}
