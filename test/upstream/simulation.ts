import { Events } from "../../gateway/core/events.ts";
import { Judge } from "../../gateway/upstream/judge.ts";
import { ShortenedTimeouts } from "../../gateway/upstream/shortened-timeouts.ts";
import { Upstream } from "../../gateway/upstream/upstream.ts";
import { seeded } from "../support/clock.ts";
import { upstreamsOf } from "./support.ts";

type Answer = (request: { host: number; endpoint: number; at: number }) => {
  ms: number;
  status?: number;
  cause?: string;
};

/** A real upstream with no sockets, so that hours of traffic take a moment. Hosts count from 0, and their ports from 1. */
export async function simulation(seed: number, hosts: number, settings: object) {
  const clock = { ms: 0, now: () => clock.ms, wall: () => clock.ms, after: () => ({ cancel() {} }) };
  const random = seeded(seed * 2654435761);
  const events = new Events(clock);
  const log = [];
  events.subscribe((event) => log.push(event));
  const addresses = Array.from({ length: hosts }, (_, nth) => `127.0.0.1:${nth + 1}`);
  const config = upstreamsOf({ hosts: addresses, ...settings }).app;
  const shortenedTimeouts = new ShortenedTimeouts();
  const upstream = new Upstream("app", config, {
    clock,
    events,
    random,
    resolve: async () => [],
    shortenedTimeouts,
  });
  (await upstream.prepare(config))();

  const judge = new Judge({ clock, overall: 0 });

  /** The next to end comes last. */
  const running: { endsAt: number; end(): void }[] = [];

  /** Requests come at random moments, `perSecond` of them on average. */
  function run(seconds: number, perSecond: number, answer: Answer, endpointOf = (_nth: number) => 0) {
    const end = clock.ms + seconds * 1000;
    for (let nth = 0, at = clock.ms; at < end; nth++, at -= (Math.log(1 - random()) * 1000) / perSecond) {
      while (running.length > 0 && running.at(-1).endsAt <= at) running.pop().end();
      clock.ms = at;
      const endpoint = endpointOf(nth);
      const names = { route: "main", method: "GET", endpoint: `/e${endpoint}`, endpointKey: endpoint };
      const exchange = { ...names, client: `client-${endpoint}`, startedAt: at, attempts: [] };
      const call = { kind: "first", upstream, exchange, request: { target: names.endpoint, headers: [] } };
      const lease = upstream.admit(call);
      if (typeof lease === "string") continue;
      const { ms, status = 200, cause } = answer({ host: addresses.indexOf(lease.host.label), endpoint, at });
      const endsAt = at + ms;
      running.splice(running.findLastIndex((other) => other.endsAt > endsAt) + 1, 0, {
        endsAt,
        end() {
          clock.ms = endsAt;
          const record = { upstream: "app", startedAt: at, status };
          const watchdog = { waitedMs: () => ms, ranMs: () => ms, heldBackMs: 0 };
          const attempt = { call, lease, record, watchdog, answered: !cause, headMs: ms };
          if (cause) judge.failure(attempt, cause, endsAt);
          else judge.answer(attempt);
          lease.release();
        },
      });
    }
  }

  const heard = (...types: string[]) => log.filter(({ type }) => types.includes(type));
  return { upstream, clock, random, shortenedTimeouts, run, heard };
}
