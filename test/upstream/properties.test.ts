import fc from "fast-check";
import { expect, it } from "vitest";
import { Events } from "../../gateway/core/events.ts";
import type { Lease } from "../../gateway/upstream/lease.ts";
import { RetryBudget } from "../../gateway/upstream/retry-budget.ts";
import { Upstream } from "../../gateway/upstream/upstream.ts";
import { seeded } from "../support/clock.ts";
import { upstreamsOf } from "./support.ts";

/** Time moves by assignment, and no timer fires. */
function stillClock() {
  const clock = { ms: 0, now: () => clock.ms, wall: () => clock.ms, after: () => ({ cancel() {} }) };
  return clock;
}

const step = fc.oneof(
  { weight: 5, arbitrary: fc.record({ admit: fc.constantFrom("first", "retry") }) },
  {
    weight: 5,
    arbitrary: fc.record({
      end: fc.nat(),
      outcome: fc.constantFrom(200, 404, 500, 503, "local_failure", undefined),
    }),
  },
  { weight: 2, arbitrary: fc.record({ wait: fc.integer({ min: 1, max: 70_000 }) }) },
  fc.record({ sweep: fc.constant(true) }),
  fc.record({ resize: fc.integer({ min: 1, max: 5 }) }),
);

it("keeps the ejection state machine lawful under any order of events", async () => {
  const seen = new Set<string>();
  const NEXT = {
    in: { host_ejected: "out", ejection_blocked: "in" },
    out: { host_probing: "probing", host_restored: "in" },
    probing: { host_ejected: "out", probe_abandoned: "out", host_restored: "in" },
  };
  const settings = fc.record({
    consecutive_5xx: fc.integer({ min: 1, max: 3 }),
    max_ejection_percent: fc.constantFrom(0, 34, 50, 100),
    max_ejection_time: fc.constant("75s"),
    failure_percentage: fc.constantFrom(false, { minimum_hosts: 1, request_volume: 1 }),
  });
  const balances = fc.constantFrom("round_robin", "least_request", "hash");

  const lawful = fc.asyncProperty(
    settings,
    balances,
    fc.array(step, { minLength: 60, maxLength: 150 }),
    async (outlier, balance, steps) => {
      const clock = stillClock();
      const events = new Events(clock);
      const sized = (count: number) =>
        upstreamsOf({
          balance,
          outlier,
          hosts: Array.from({ length: count }, (_, i) => `127.0.0.1:${i + 1}`),
        }).app;
      const upstream = new Upstream("app", sized(3), {
        clock,
        events,
        random: seeded(1),
        resolve: async () => [],
      });
      (await upstream.prepare(sized(3)))();

      // The model learns of hosts from events alone.
      const model = new Map<string, { state: string; until: number }>();
      const modelOf = (label: string) => model.get(label) ?? { state: "in", until: 0 };
      const heard = [];
      events.subscribe((event) => heard.push(event));
      const leases: Lease[] = [];

      for (const [nth, next] of steps.entries()) {
        if ("wait" in next) clock.ms += next.wait;
        if ("sweep" in next) upstream.detector.sweep();
        if ("resize" in next) {
          (await upstream.prepare(sized(next.resize)))();
          for (const label of model.keys())
            if (!upstream.hosts.some((host) => host.label === label)) model.delete(label);
        }
        if ("end" in next) {
          const [lease] = leases.splice(next.end % (leases.length || 1), 1);
          if (next.outcome !== undefined) lease?.judge({ outcome: next.outcome });
          lease?.release();
        }
        if ("admit" in next) {
          const canServe = upstream.hosts
            .map(({ label }) => modelOf(label))
            .some(({ state, until }) => state === "in" || (state === "out" && until <= clock.ms));
          const lease = upstream.admit({
            kind: next.admit,
            exchange: { client: `client-${nth}`, attempts: [] },
            request: {},
          });
          expect(lease !== "no_healthy_upstream", "refuses only when no host could serve").toBe(canServe);
          if (typeof lease !== "string") {
            expect(modelOf(lease.host.label).state).toBe(lease.probe ? "out" : "in");
            leases.push(lease);
          }
        }

        for (const event of heard.splice(0)) {
          // It tells of the upstream's list, and of no host's state.
          if (event.type === "hosts_changed") continue;
          const { state, until } = modelOf(event.host);
          seen.add(`${state} ${event.type}`);
          expect(NEXT[state]).toHaveProperty(event.type);
          if (event.type === "host_probing") expect(clock.ms).toBeGreaterThanOrEqual(until);
          if (event.type === "host_restored" && state === "out") expect(event.by).toBe("config");
          if (event.type === "host_ejected")
            expect(event.duration_ms).toBe(Math.min(30_000 * event.count, 75_000));
          model.set(event.host, {
            state: NEXT[state][event.type],
            until: event.duration_ms ? clock.ms + event.duration_ms : until,
          });
        }
        const labels = upstream.hosts.map(({ label }) => label);
        const present = labels.filter((label) => modelOf(label).state === "in");
        expect(upstream.available.map(({ label }) => label)).toEqual(present);
        expect(100 * (labels.length - present.length)).toBeLessThanOrEqual(
          outlier.max_ejection_percent * labels.length,
        );
        expect(upstream.inFlight).toBe(leases.length);
      }

      for (const lease of leases) lease.release();
      expect(upstream.hosts.filter(({ outlier }) => outlier.ejection?.probing)).toEqual([]);
    },
  );
  await fc.assert(lawful, { seed: 7, numRuns: 60 });
  expect(seen.size, "every transition was reached").toBe(7);
});

it("allows no more retries in any window than the budget, and no fewer than it has clearly earned", () => {
  const settings = fc.record({
    percent: fc.integer({ min: 0, max: 100 }),
    floor: fc.nat(5),
    window: fc.constant(10_000),
  });
  const steps = fc.array(
    fc.oneof(
      fc.constant("request"),
      fc.constant("retry"),
      fc.nat(1500),
      fc.constantFrom("request", "retry", 12_000),
    ),
    { minLength: 100, maxLength: 300 },
  );
  const bounded = fc.property(settings, steps, (retry_budget, script) => {
    const clock = stillClock();
    const budget = new RetryBudget({ retry_budget }, clock, () => 0);
    const times = { request: [] as number[], retry: [] as number[] };
    const within = (kind: keyof typeof times, ms: number) =>
      times[kind].filter((at) => clock.ms - at < ms).length;
    const allowed = (ms: number) =>
      retry_budget.floor + Math.floor((within("request", ms) * retry_budget.percent) / 100);
    for (const next of script) {
      if (typeof next === "number") clock.ms += next;
      else if (next === "request") {
        budget.deposit();
        times.request.push(clock.ms);
      } else if (budget.claim()) {
        times.retry.push(clock.ms);
        expect(within("retry", 10_000)).toBeLessThanOrEqual(allowed(10_000));
      } else {
        // The window moves in tenths, and rounds against the retry.
        expect(within("retry", 11_000)).toBeGreaterThanOrEqual(allowed(9000));
      }
    }
  });
  fc.assert(bounded, { seed: 7 });
});

it("holds concurrent retries to the larger of floor and share, however often a place is given back", () => {
  const steps = fc.array(fc.record({ load: fc.nat(40), release: fc.option(fc.nat()) }), {
    minLength: 40,
    maxLength: 80,
  });
  const capped = fc.property(fc.record({ floor: fc.nat(4), percent: fc.nat(100) }), steps, (cap, script) => {
    let load = 0;
    const budget = new RetryBudget({ concurrent_retries: cap }, stillClock(), () => load);
    const claims: (() => void)[] = [];
    const held = new Set();
    for (const next of script) {
      load = next.load;
      const claim = budget.claim();
      expect(claim !== undefined).toBe(held.size + 1 <= Math.max(cap.floor, (load * cap.percent) / 100));
      if (claim !== undefined) held.add(claims[claims.push(claim) - 1]);
      const done = next.release === null ? undefined : claims[next.release % claims.length];
      done?.();
      held.delete(done);
    }
  });
  fc.assert(capped, { seed: 7 });
});
