/** A request on one line. */
import { grpcStatusName } from "../../../core/grpc.ts";
import type { RequestView } from "../../views.ts";
import { type Child, h } from "../dom.ts";
import { duration, timeOfDay, words } from "../format.ts";
import { requestLink } from "../location.ts";
import { nameOf } from "../names.ts";
import { type Tone, table, tag } from "../widgets.ts";

/** Clients choose their ids, and may use one twice. */
export function keyOf({ request_id, time }: RequestView): string {
  return `${time} ${request_id}`;
}

export function toneOf({ outcome, status, grpc_status }: RequestView): Tone {
  if (outcome === undefined) return "plain";
  if (outcome === "failed") return "bad";
  return status >= 400 || grpc_status ? "warn" : "good";
}

/** What weir did for it, beyond passing it on. */
export function summaryOf({
  attempts,
  cause,
  grpc_status = 0,
  cache,
  fallback,
  credentials,
  fault,
  outcome,
}: RequestView): Child {
  const retries = attempts.filter(({ kind }) => kind === "retry").length;
  return [
    grpc_status > 0 && tag(outcome === "failed" ? "bad" : "warn", `gRPC ${grpcStatusName(grpc_status)}`),
    cause && tag(outcome === "failed" ? "bad" : "warn", words(cause)),
    attempts.some(({ ejected }) => ejected) && tag("bad", "ejected a host"),
    retries > 0 && tag("saved", retries === 1 ? "retried" : `retried ${retries}×`),
    attempts.some(({ kind }) => kind === "hedge") && tag("saved", "hedged"),
    fallback && tag("saved", `fallback: ${fallback.source}`),
    attempts.some(({ probe }) => probe) && tag("warn", "probe"),
    cache && cache !== "bypass" && tag("plain", `cache ${cache}`),
    credentials && tag("plain", credentials === "waited" ? "waited for token" : "token refreshed"),
    fault && tag("warn", `fault: ${words(fault)}`),
  ];
}

export function requestCell({ request_id, method, path }: RequestView): HTMLElement {
  return h(
    "td.clip",
    h("a.mono", { href: requestLink(request_id), title: path }, h("span.dim", method), " ", path),
  );
}

export function requestTable(requests: readonly RequestView[]): HTMLElement {
  const rows = requests.map((request) =>
    h(
      "tr.linked",
      { "data-key": keyOf(request) },
      h("td.dim.optional", timeOfDay(request.time)),
      h("td", tag(toneOf(request), request.status || "…")),
      requestCell(request),
      h("td.clip.mono.dim.optional.endpoint", { title: request.endpoint }, request.endpoint),
      h("td.clip.dim.optional.caller", { title: request.caller }, request.caller),
      h("td.clip.optional.notes", summaryOf(request)),
      h("td.clip.mono.dim.optional.host", { title: request.host }, request.host && nameOf(request.host)),
      h("td.number", duration(request.duration_ms ?? request.age_ms)),
    ),
  );
  return table(
    "requests",
    [
      "Time.optional",
      "Status",
      "Request",
      "Endpoint.optional.endpoint",
      "Caller.optional.caller",
      "Notes.optional.notes",
      "Host.optional.host",
      "Took.number",
    ],
    h("tbody", rows),
  );
}
