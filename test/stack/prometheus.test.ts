import { expect, it } from "vitest";
import { send } from "../support/client.ts";
import { describeWith } from "../support/needs.ts";
import { panelFaults } from "./panels.ts";
import { dashboards, filled, panelsOf, queriesOf } from "./shipped.ts";
import { startStack } from "./stack.ts";

const PATIENTLY = { timeout: 90_000, interval: 200 };
const SPAN_ERROR = 2;
const SELECTOR = /\b(?:(?:weir|process|nodejs)_\w+|ALERTS)\{.*?\}/g;

/** The queries that give no number, or that name a series or a legend's label which is not there. */
async function emptyQueries({ prometheus }, range) {
  const empty = [];
  // Dashboards share marks and panels, and most queries share a selector.
  const queries = new Map(dashboards.flatMap(queriesOf).map((query) => [query.expr, query]));
  const selectors = new Map();
  for (const { expr, where, labels } of queries.values()) {
    const { result } = await prometheus("query_range", { query: filled(expr), ...range, step: 1 });
    const drawn = result.some(
      ({ metric, values }) =>
        labels.every((label) => label in metric) &&
        values.some(([, value]) => Number.isFinite(Number(value))),
    );
    if (!drawn) empty.push(where);
    for (const selector of filled(expr).match(SELECTOR)) selectors.set(selector, where);
  }
  for (const [selector, where] of selectors)
    if ((await prometheus("series", { "match[]": selector })).length === 0)
      empty.push(`${where}: ${selector}`);
  for (const { name, query, type } of dashboards.flatMap(({ templating }) => templating?.list ?? [])) {
    if (type !== "query") continue;
    const [, selector, label] = /^label_values\((.*), (\w+)\)$/.exec(query);
    const choices = await prometheus(`label/${label}/values`, { "match[]": filled(selector) });
    if (choices.length === 0) empty.push(`variable ${name}`);
  }
  return empty;
}

describeWith(["prometheus", "prometheus-alertmanager", "valkey-server"], "the stack", (programs) => {
  it("leads from an ejection's alert to its trace and log line, resolves it, and fills every panel", async () => {
    const start = Date.now() / 1000;
    const stack = await startStack(programs);
    const { backends, screen, prometheus, spans, logs } = stack;
    const host = backends.hosts[1].address;
    const shown = (text: string) => expect.poll(() => screen.text, PATIENTLY).toContain(text);

    // The alert reaches the demo's receiver, with the host, the reason and the link.
    const summary = `WeirHostEjected: Host ${host} of data was ejected.`;
    await shown(`alert     ${summary} Reason: consecutive_5xx.`);
    await shown(`/d/weir-upstreams?var-upstream=data&var-host=${encodeURIComponent(host)}`);

    // The request that put the host out is among its failed traces, and has a log line.
    const ejecting = () => spans().find(({ events }) => events.some(({ name }) => name === "host ejected"));
    await expect.poll(ejecting, PATIENTLY).toBeDefined();
    const { traceId } = ejecting();
    const failed = spans().filter((span) => span.traceId === traceId && span.status.code === SPAN_ERROR);
    expect(failed.map(({ attributes }) => attributes["weir.host"])).toContain(host);
    expect(logs.text).toContain(`"trace_id":"${traceId}"`);
    const inConsole = await send(stack.gateway.adminUrl, `/api/requests/${traceId}`);
    expect(inConsole.text).toContain(ejecting().attributes["weir.request_id"]);

    await shown(`resolved  ${summary}`);
    await shown("DELETE /api/requests");

    // A whole upstream goes for good. Fallbacks answer, yet it pages, and holds back the alert for its host.
    backends.weather.failing = true;
    const heldBack = async () => {
      const { text } = await send(`http://${stack.alertmanager}`, "/api/v2/alerts?active=false");
      return JSON.parse(text).map(({ labels }) => `${labels.alertname} ${labels.upstream}`);
    };
    await expect.poll(heldBack, PATIENTLY).toContain("WeirHostEjected weather");
    await shown("alert     WeirAllHostsOut: Every host of weather is out.");
    await shown("alert     WeirFallbackMaskingOutage: Route forecast");

    // That alert knows only the route, and quotes the host from weir's finding.
    const descriptions = async () =>
      (await prometheus("alerts")).alerts
        .filter(({ labels }) => labels.alertname === "WeirFallbackMaskingOutage")
        .map(({ annotations }) => annotations.description);
    await expect
      .poll(descriptions, PATIENTLY)
      .toEqual([expect.stringContaining(`failure. Suspect: host ${backends.weather.address}.`)]);

    await stack.useTheRest();
    const range = () => ({ start, end: Date.now() / 1000 });
    await expect.poll(() => emptyQueries(stack, range()), { timeout: 30_000, interval: 1000 }).toEqual([]);

    // What those answers become in Grafana's own library has every column, unit and link that a panel names.
    expect(await panelFaults(dashboards.flatMap(panelsOf), prometheus, range())).toEqual([]);

    // Every exemplar of every panel that shows them names a span that the collector holds.
    const withExemplars = dashboards.flatMap(queriesOf).filter(({ exemplar }) => exemplar);
    expect(withExemplars).toHaveLength(3);
    for (const { expr, where } of withExemplars) {
      const found = await prometheus("query_exemplars", { query: filled(expr), ...range() });
      const ids = found.flatMap(({ exemplars }) =>
        exemplars.map(({ labels }) => labels.trace_id + labels.span_id),
      );
      expect(ids.length, where).toBeGreaterThan(0);
      await expect
        .poll(() => spans().map((span) => span.traceId + span.spanId), PATIENTLY)
        .toEqual(expect.arrayContaining(ids));
    }

    // Tempo is not here to run TraceQL, but some failed span must have all that each search asks for.
    const searches = dashboards.flatMap(panelsOf).filter(({ targets }) => targets?.[0].tableType);
    expect(searches).toHaveLength(2);
    for (const { title, targets } of searches) {
      const wanted = targets[0].query.match(/(?<=span\.)[\w.]+/g);
      const matches = ({ status, attributes }) =>
        status.code === SPAN_ERROR && wanted.every((key) => key in attributes);
      await expect.poll(() => spans().some(matches), { ...PATIENTLY, message: title }).toBe(true);
    }
  }, 240_000);
});
