import { expect } from "vitest";
import { mirror } from "../../gateway/config/schema/mirror.ts";
import { Differ } from "../../gateway/policies/mirror/differ.ts";
import { gateChecks, reasonsOf } from "../../gateway/policies/mirror/report/gate.ts";
import { Tally } from "../../gateway/policies/mirror/report/tally.ts";
import type { MirrorReport } from "../../gateway/policies/mirror/report/types.ts";
import { backend } from "../support/backend.ts";
import { send } from "../support/client.ts";
import { proxyTo } from "../support/gateway.ts";

type Answer = Parameters<typeof backend>[0];

export const JSON_TYPE = { "content-type": "application/json" };

/** An upstream's answer: text goes as it is, anything else as JSON. */
export function json(body: unknown, status = 200, headers = {}): Answer {
  return (reply) =>
    reply.writeHead(status, { ...JSON_TYPE, ...headers }).end(Buffer.isBuffer(body) ? body : textOf(body));
}

function textOf(body: unknown) {
  return typeof body === "string" ? body : JSON.stringify(body);
}

/** A gateway whose route `main` goes to `production`, and is mirrored to `staging`. */
export async function mirrored(
  answers: { production: Answer; staging: Answer; baseline?: Answer },
  keys = {},
  { route = {}, ...rest } = {},
) {
  const [production, staging, baseline] = await Promise.all(
    [answers.production, answers.staging, answers.baseline].map((answer) => backend(answer)),
  );
  const weir = await proxyTo(production, {
    upstreams: {
      staging: { hosts: [staging.address], outlier: false },
      baseline: { hosts: [baseline.address], outlier: false },
    },
    route: { mirror: { upstream: "staging", ...keys }, ...route },
    ...rest,
  });
  const read = async (): Promise<MirrorReport> =>
    JSON.parse((await send(weir.adminUrl, "/api/mirrors")).text).mirrors[0];
  return {
    ...weir,
    production,
    staging,
    baseline,
    /** The report, once this many pairs have been compared or skipped. */
    async report(pairs = 1) {
      await expect.poll(() => read().then(({ compared, skipped }) => compared + skipped)).toBe(pairs);
      return read();
    },
  };
}

export function named({ differences }: Pick<MirrorReport, "differences">) {
  return differences.map(({ field, kind }) => `${field} ${kind}`);
}

/** The differ and its tally without sockets, for tests that need thousands of pairs. */
export function bench(compare = {}) {
  const differ = new Differ(mirror.parse({ upstream: "staging", compare }).compare);
  const tally = new Tally(0);
  const exchange = {
    id: "1",
    time: 0,
    method: "GET",
    scheme: "http",
    authority: "app",
    target: "/",
    headers: [],
  };
  const reply = (body: unknown) => ({
    status: 200,
    headers: ["content-type", "application/json"],
    body: [Buffer.from(textOf(body))],
  });
  return {
    report: () => tally.report(0),
    async add(production: unknown, staging: unknown, baseline?: unknown) {
      const findings = await differ.compare({
        original: { exchange, body: undefined },
        requests: [],
        production: reply(production),
        staging: reply(staging),
        baseline: baseline === undefined ? undefined : reply(baseline),
      });
      tally.add(findings);
    },
  };
}

export async function differences(production: unknown, staging: unknown, compare = {}) {
  const { add, report } = bench(compare);
  await add(production, staging);
  return named(report());
}

export function gateFailures(...asked: Parameters<typeof gateChecks>): string[] {
  return reasonsOf(gateChecks(...asked));
}
