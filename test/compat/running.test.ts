import { afterAll, beforeAll, describe, expect, it } from "vitest";
import { expectToHold, metricFacts, shapeOf } from "./facts.ts";
import type { Cleanups } from "./program.ts";
import { cleanUp } from "./servers.ts";
import { runSession } from "./session.ts";

const SPAN_KINDS = { 1: "internal", 2: "server", 3: "client" };

function attributeFacts(subject: string, attributes = []) {
  return attributes.map(({ key, value }) => `${subject} ${key}: ${Object.keys(value)}`);
}

function spanFacts({ kind, name, attributes, events = [], status }) {
  const subject = SPAN_KINDS[kind];
  return [
    `${subject} is named ${name}`,
    ...(status?.code === 2 ? [`${subject} ${name} is an error`] : []),
    ...attributeFacts(subject, attributes),
    ...events.flatMap((event) => [
      `${subject} event "${event.name}"`,
      ...attributeFacts(`${subject} event "${event.name}"`, event.attributes),
    ]),
  ];
}

describe("a running gateway keeps the release's", () => {
  const cleanups: Cleanups = [];
  let seen: Awaited<ReturnType<typeof runSession>>;
  beforeAll(async () => {
    seen = await runSession(cleanups);
  });
  afterAll(() => cleanUp(cleanups));

  it("admin routes, and the shape of their JSON", () => expectToHold("admin", seen.admin));

  it("filters, with every cause and outcome", () => expectToHold("filters", seen.filters));

  it("status, tap and diff: flags, exit codes and JSON", () => expectToHold("commands", seen.commands));

  it("problem replies", () => expectToHold("problems", seen.problems));

  it("metrics: types, labels and buckets", () => expectToHold("metrics", metricFacts(seen.metrics)));

  it("exemplars", () => {
    expect(seen.openMetrics).toMatch(
      /^weir_request_duration_seconds_bucket\{.*\} \S+ # \{trace_id="\w{32}"/m,
    );
  });

  it("statistics under Envoy's names", () => {
    const statistics = seen.envoyStats.match(/^[^\s]+(?=: \d)/gm) ?? [];
    const clusters = seen.envoyClusters.match(/^app::.*(?=::)/gm) ?? [];
    expectToHold("envoy-stats", [
      ...metricFacts(seen.envoyMetrics),
      ...[...statistics, ...clusters].map((name) => name.replace(/127\.0\.0\.1[:_]\d+/, "ADDRESS")),
    ]);
  });

  it("log fields, of requests and of events", () => {
    expectToHold(
      "logs",
      seen.lines.flatMap((line) => {
        const subject = line.event ?? line.msg;
        return [`${subject} at level ${line.level}`, ...shapeOf(subject, line)];
      }),
    );
    for (const { time } of seen.lines) expect(new Date(time).toISOString()).toBe(time);
  });

  it("span names, attributes and events", () => {
    expectToHold(
      "spans",
      seen.exports
        .flatMap(({ resourceSpans }) => resourceSpans)
        .flatMap(({ resource, scopeSpans }) => [
          ...attributeFacts("resource", resource.attributes),
          ...scopeSpans.flatMap(({ spans }) => spans.flatMap(spanFacts)),
        ]),
    );
  });

  it("webhook payloads", () => {
    expectToHold(
      "webhook",
      seen.notices.flatMap((notice) => shapeOf(notice.type, notice)),
    );
  });
});
