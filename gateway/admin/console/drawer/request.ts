/** One request, opened into its attempts. */

import { CAUSES, titleOf } from "../../../core/causes.ts";
import type { RetryDecision } from "../../../core/exchange.ts";
import { grpcStatusName } from "../../../core/grpc.ts";
import type { AttemptSummary } from "../../../telemetry/summary.ts";
import type { HeaderPairs, RequestDetail, RequestView } from "../../views.ts";
import { type Child, h } from "../dom.ts";
import { bytes, duration, words } from "../format.ts";
import { hostLink } from "../location.ts";
import { withNames } from "../names.ts";
import { keyOf, summaryOf, toneOf } from "../panels/request-rows.ts";
import { copyable, facts, type Tone, tag } from "../widgets.ts";

const DECISIONS: Readonly<Record<RetryDecision, string>> = {
  retried: "retried",
  exhausted: "not retried: no retries were left",
  budget_spent: "not retried: the retry budget was spent",
  unsafe_method: "not retried: the method is not safe to repeat",
  body_too_large: "not retried: the body was too large to hold",
  retry_after_too_long: "not retried: Retry-After asked for too long a wait",
  no_time: "not retried: the timeout left no time",
  no_host: "not retried: no host was left",
};

function attemptItem(attempt: AttemptSummary, totalMs: number): HTMLElement {
  const { kind, upstream, host, status, cause, detail, retry, start_ms = 0, duration_ms } = attempt;
  const tone: Tone = cause === "abandoned" || duration_ms === undefined ? "plain" : cause ? "bad" : "good";
  const share = (ms: number): number => (100 * ms) / (totalMs || 1);
  const notes = [
    cause && `${CAUSES[cause].title}${detail ? ` (${detail})` : ""}`,
    attempt.grpc_status !== undefined && `gRPC ${grpcStatusName(attempt.grpc_status)}`,
    attempt.probe && "this probed an ejected host",
    attempt.ejected && "this ejected the host",
    retry && DECISIONS[retry],
    attempt.queue_ms !== undefined && `queued for ${duration(attempt.queue_ms)}`,
    attempt.tls_ms !== undefined && `TLS took ${duration(attempt.tls_ms)}`,
    attempt.connect_ms !== undefined && `connected after ${duration(attempt.connect_ms)}`,
    attempt.headers_ms !== undefined && `headers after ${duration(attempt.headers_ms)}`,
  ];
  return h(
    "li",
    h(
      "p",
      tag(tone, status ?? (cause ? words(cause) : "…")),
      h("a.mono", { href: hostLink(upstream, host) }, withNames(host)),
      h("span.dim", `${upstream}, ${kind === "first" ? "first attempt" : kind}`),
      h("b", duration(duration_ms)),
    ),
    h(
      "div.strip",
      h(`i.${tone}`, {
        style: `left: ${share(start_ms)}%; width: ${share(duration_ms ?? totalMs - start_ms)}%`,
      }),
    ),
    h("p.dim", notes.filter(Boolean).join(" · ")),
  );
}

function headers(title: string, pairs: HeaderPairs | undefined): Child {
  return pairs !== undefined && pairs.length > 0 && h("details", h("summary", title), facts(pairs, "mono"));
}

export function requestDetails(request: RequestView & Partial<RequestDetail>): HTMLElement {
  const { method, path, status, cause, attempts, fallback, trace_id, limits } = request;
  const totalMs = request.duration_ms ?? request.age_ms ?? 0;
  return h(
    "section",
    { "data-key": keyOf(request) },
    h("h3", tag(toneOf(request), status || "in flight"), h("span.mono", `${method} ${path}`)),
    h("p.result", h("b", duration(totalMs)), summaryOf(request)),
    cause && h(`p.banner.${request.outcome === "failed" ? "bad" : "warn"}`, titleOf(cause, request.upstream)),
    attempts.length > 0 && [
      h("h4", "Attempts"),
      h(
        "ol.attempts",
        attempts.map((attempt) => attemptItem(attempt, totalMs)),
      ),
    ],
    h("h4", "Facts"),
    facts([
      ["Request id", copyable(request.request_id)],
      [
        "Trace id",
        trace_id && [
          copyable(trace_id),
          " ",
          tag(request.traced ? "good" : "plain", request.traced ? "exported" : "not exported"),
        ],
      ],
      ["Began", new Date(request.time).toISOString()],
      ["Route", request.route],
      ["Endpoint", request.endpoint && h("span.mono", `${method} ${request.endpoint}`)],
      ["Caller", request.caller],
      ["Authenticated as", request.principal],
      ["Refused for", request.auth_reason],
      ["Client", `${request.client}, asking for ${request.authority || "no host"}`],
      ["Bodies", `${bytes(request.bytes_in)} in, ${bytes(request.bytes_out)} out`],
      ["Cache", request.cache],
      ["Fallback", fallback && `${fallback.source}, in place of ${words(String(fallback.reason))}`],
      ["Limits", limits?.map(({ limit, result }) => `${limit}: ${words(result)}`).join(", ")],
      ["Mirrored to", request.mirrors?.join(", ")],
    ]),
    request.log_line && [h("h4", "Log line"), copyable(request.log_line, "pre")],
    headers("Request headers", request.request_headers),
    headers("Response headers", request.response_headers),
  );
}
