/** Requests in flight, and those that lately ended. */
import type { Clock } from "../../core/clock.ts";
import type { Exchange } from "../../core/exchange.ts";
import { redactHeaders } from "../../core/redact.ts";
import { isAlwaysLogged } from "../../telemetry/logs/filter.ts";
import { accessLogLine } from "../../telemetry/logs/json.ts";
import { summarize } from "../../telemetry/summary.ts";
import { type AdminApp, type AdminContext, adminApp, refuse, trustedOnly } from "../app.ts";
import type { Control } from "../control.ts";
import type { History } from "../history/history.ts";
import { outcomeOf } from "../history/outcome.ts";
import type { RequestDetail, RequestList, RequestView } from "../views.ts";
import { countOf, filterOf, hasId } from "./filter.ts";

const MAX_LISTED = 1000;
const MAX_DETAILED = 20;

export function requestView(exchange: Exchange, clock: Clock): RequestView {
  const ended = exchange.endedAt !== undefined;
  return {
    time: exchange.time,
    endpoint: exchange.endpoint,
    caller: exchange.caller,
    outcome: ended ? outcomeOf(exchange) : undefined,
    age_ms: ended ? undefined : Math.round(clock.now() - exchange.startedAt),
    ...summarize(exchange),
  };
}

export function requestsApi(gateway: Control, history: History): AdminApp {
  const { records, clock } = gateway.services;
  const running = (): Exchange[] => Array.from(records.inFlight, ({ exchange }) => exchange);

  function list(c: AdminContext, exchanges: Exchange[]): RequestList {
    const filter = filterOf(c, ["limit"]);
    const chosen = filter ? exchanges.filter(filter) : exchanges;
    const listed = chosen.slice(0, Math.min(countOf(c, "limit", 100), MAX_LISTED));
    return { total: chosen.length, requests: listed.map((exchange) => requestView(exchange, clock)) };
  }

  function detail(exchange: Exchange): RequestDetail {
    const isLogged = exchange.endedAt !== undefined && isAlwaysLogged(exchange, gateway.config.access_log);
    return {
      ...requestView(exchange, clock),
      request_headers: redactHeaders(exchange.headers),
      response_headers: redactHeaders(exchange.replyHeaders ?? []),
      log_line: isLogged ? accessLogLine(exchange) : undefined,
    };
  }

  return adminApp()
    .get("/api/requests", trustedOnly, (c) => c.json(list(c, running())))
    .get("/api/recent", trustedOnly, (c) => c.json(list(c, history.requests())))
    .get("/api/requests/:id", trustedOnly, (c) => {
      const kept = new Set([...running(), ...history.requests(), ...gateway.services.diagnosis.examples]);
      const found = [...kept].filter(hasId(c.req.param("id")));
      if (found.length === 0)
        refuse(404, "this gateway keeps no request with that id; search the access log for it");
      return c.json({ total: found.length, requests: found.slice(0, MAX_DETAILED).map(detail) });
    })
    .delete("/api/requests", (c) => {
      const filter =
        filterOf(c) ?? refuse(400, "say which requests to cancel, as in ?route=NAME or ?header=NAME:VALUE");
      const calls = [...records.inFlight].filter(
        ({ exchange, cancellation }) => cancellation.cause === undefined && filter(exchange),
      );
      for (const { cancellation } of calls) cancellation.cancel("cancelled");
      if (calls.length > 0) records.events.emit({ type: "requests_cancelled", count: calls.length });
      return c.json({ cancelled: calls.length });
    });
}
