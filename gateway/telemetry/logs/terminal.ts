/** Log lines for a person at a terminal. */

import { inert } from "../../core/escape.ts";
import { effectiveStatus, grpcStatusName } from "../../core/grpc.ts";
import { formatDuration, type Paint } from "../../core/text.ts";
import type { Severity } from "../narrate.ts";
import type { Summary } from "../summary.ts";

function timeOfDay(time: number): string {
  return new Date(time).toTimeString().slice(0, 8);
}

export function requestLine(time: number, request: Summary, paint: Paint): string {
  const { status, grpc_status, cause, attempts, fallback, cache } = request;
  const counted = effectiveStatus(status, grpc_status);
  const colour = counted >= 500 ? "red" : counted >= 400 || cause !== undefined ? "yellow" : "green";
  const hops = attempts.map((attempt) =>
    attempts.length === 1 ? attempt.host : `${attempt.host} (${attempt.status ?? attempt.cause})`,
  );
  const notes = [
    grpc_status && `gRPC ${grpcStatusName(grpc_status)}`,
    cause,
    cache && `cache ${cache}`,
    fallback && `fallback ${fallback.source}`,
  ]
    .filter(Boolean)
    .join(", ");
  return [
    paint("dim", timeOfDay(time)),
    paint(colour, String(status)),
    inert(`${request.method} ${request.path}`),
    paint("dim", formatDuration(request.duration_ms ?? 0)),
    paint("dim", inert([request.route, ...hops].filter(Boolean).join(" > "))),
    notes && paint(colour, notes),
  ]
    .filter(Boolean)
    .join(" ");
}

export function eventLine(time: number, severity: Severity, text: string, paint: Paint): string {
  const colour = ({ info: "cyan", warn: "yellow", error: "red" } as const)[severity];
  return `${paint("dim", timeOfDay(time))} ${paint(colour, text.split("\n").map(inert).join("\n         "))}`;
}
