/**
 * Traffic through a gateway with every policy on, while all around it fails. The seed fixes the
 * requests, harms and troubles, and their order; how they interleave is up to the machine.
 */
import { Agent } from "node:http";
import { setTimeout as sleep } from "node:timers/promises";
import { seeded } from "../support/clock.ts";
import { type Plan, perform, plan } from "./clients.ts";
import { Episodes } from "./episodes.ts";
import { TIMEOUT_MS } from "./fleets.ts";
import { Ledger } from "./ledger.ts";
import { mischief } from "./mischief.ts";
import { Oracle } from "./oracle.ts";
import { type Subject, startSubject } from "./subject.ts";
import { PER_TRY_MS, startWorld, type World } from "./world.ts";

const RATE = 250;
/** Requests leave in bursts, so that misses and token fetches coincide. */
const BURST = 10;
const REQUESTS_PER_HARM = 50;
/** In each storm: enough for every harm to come once. */
const MIN_REQUESTS = 900;
const MAX_IN_FLIGHT = 100;
const PATIENCE_MS = 20_000;
/** Compiled code and the gateway's bounded histories are still growing after the warm-up. */
const MAX_HEAP_GROWTH = 8 * 2 ** 20;
const RESTING_GAUGES = [
  "requests_in_flight",
  "upstream_requests_in_flight",
  "upstream_requests_pending",
  "upstream_connections",
  "client_connections",
  "held_bytes",
];
const PROBE: Plan = { method: "GET", url: "/plain/item/0", user: "", language: "da", uploadBytes: 0 };

export async function runChaos({ seconds, seed }: { seconds: number; seed: number }) {
  const ledger = new Ledger();
  const world = await startWorld(ledger);
  const oracle = new Oracle();
  for (const host of [...world.hosts, world.backup, world.staging]) oracle.watch(host, PER_TRY_MS);
  for (const host of [...world.fleets.web.hosts, ...world.fleets.rpc.hosts]) oracle.watch(host, TIMEOUT_MS);
  let subject: Subject | undefined;
  try {
    subject = await startSubject(world.config(0), ledger, oracle);
    return await new Run(world, subject, ledger, oracle, seed).play(seconds);
  } finally {
    await subject?.close();
    for (const server of world.servers) await server.close();
  }
}

class Run {
  readonly #world: World;
  readonly #subject: Subject;
  readonly #ledger: Ledger;
  readonly #oracle: Oracle;
  readonly #episodes: Episodes;
  readonly #random: () => number;
  readonly #harm: () => Promise<void>;
  readonly #agent = new Agent({ keepAlive: true });
  readonly #inFlight = new Set<Promise<unknown>>();
  #harms = 0;

  constructor(world: World, subject: Subject, ledger: Ledger, oracle: Oracle, seed: number) {
    this.#world = world;
    this.#subject = subject;
    this.#ledger = ledger;
    this.#oracle = oracle;
    this.#episodes = new Episodes(world, subject, ledger, oracle, seeded(Math.imul(seed, 0x9e3779b1)));
    this.#random = seeded(seed);
    this.#harm = mischief(world, subject, seeded(~seed));
  }

  async play(seconds: number) {
    const startedAt = performance.now();
    const idle = await this.#subject.vitals();
    await this.#episodes.playBeside(this.#storm(seconds / 4));
    const warm = await this.#rest(idle.descriptors);
    await this.#episodes.playBeside(this.#storm((seconds * 3) / 4));
    const last = await this.#rest(idle.descriptors);

    const ledger = this.#ledger;
    const metric = await this.#subject.metrics();
    const growth = last.heapBytes - warm.heapBytes;
    if (growth > MAX_HEAP_GROWTH) ledger.violation(`the heap grew by ${growth} bytes`);
    if (metric("requests_total") !== ledger.sent)
      ledger.violation(`${ledger.sent} requests were sent, ${metric("requests_total")} counted`);
    for (const [status, logged] of ledger.loggedByStatus) {
      const counted = metric("requests_total", `code="${status}"`);
      if (counted !== logged) ledger.violation(`status ${status}: ${logged} logged, ${counted} counted`);
    }

    const { troubles, harms, missed, keptOut } = this.#episodes;
    const { ejections, forStalls, wrong } = this.#oracle.verdicts();
    for (const verdict of wrong) ledger.violation(verdict);
    if (ejections !== metric("ejections_total"))
      ledger.violation(`${ejections} ejections were announced, ${metric("ejections_total")} counted`);
    for (const [kind, times] of [...troubles, ...harms])
      if (times === 0) ledger.violation(`never took place: ${kind}`);

    const mebibytes = ({ heapBytes }: typeof idle) => Number((heapBytes / 2 ** 20).toFixed(1));
    const figures = {
      seconds: Math.round((performance.now() - startedAt) / 1000),
      "brief harms": this.#harms,
      "lasting harms": [...harms.values()].reduce((sum, times) => sum + times),
      ...Object.fromEntries([...harms].map(([kind, times]) => [`  ${kind}`, times])),
      ...Object.fromEntries(troubles),
      ejections,
      "  of hosts that the machine stalled": forStalls,
      "wrong ejections": wrong.length,
      "missed ejections": missed,
      "mended hosts kept out": keptOut,
      "requests sent": ledger.sent,
      "requests counted": metric("requests_total"),
      "requests logged": ledger.logged,
      "answered 200": metric("requests_total", 'code="200"'),
      shed: metric("requests_shed_total"),
      "rate limited": metric("requests_total", 'code="429"'),
      authenticated: metric("auth_decisions_total", 'result="allowed"'),
      "strangers refused": metric("auth_decisions_total", 'result="auth_invalid"'),
      "left unchecked": metric("auth_decisions_total", 'result="auth_unavailable"'),
      "bodies refused": metric("requests_total", 'cause="request_too_large"'),
      compressed: metric("compressions_total"),
      "passed by middleware": metric("middleware_requests_total", 'result="passed"'),
      "failed by middleware": metric("middleware_requests_total", 'result="failed"'),
      "replies cut short": ledger.ends.cut,
      "clients that left": ledger.ends.left,
      "POSTs carried out": ledger.posts.size,
      retries: metric("retries_total", 'result="retried"'),
      hedges: metric("hedges_total"),
      "cache hits": metric("cache_requests_total", 'result="hit"'),
      "shared misses": metric("cache_requests_total", 'result="shared"'),
      fallbacks: metric("fallbacks_total"),
      "token fetches": metric("token_fetches_total"),
      "mirror comparisons": metric("mirror_comparisons_total"),
      reloads: metric("config_reloads_total", 'result="applied"'),
      "heap after warm-up, MiB": mebibytes(warm),
      "heap at the end, MiB": mebibytes(last),
      "descriptors at the start": idle.descriptors.length,
      "descriptors at the end": last.descriptors.length,
    };
    return { figures, violations: ledger.violations };
  }

  /** Harms come by the count of requests, not by time, so a slow machine runs less of the same story. */
  async #storm(seconds: number) {
    const endsAt = performance.now() + seconds * 1000;
    let pace: Promise<unknown> = Promise.resolve();
    for (let sent = 0; sent < MIN_REQUESTS || performance.now() < endsAt; sent++) {
      if (sent % REQUESTS_PER_HARM === 0) {
        this.#harms++;
        await this.#harm();
      }
      if (sent % BURST === 0) {
        // Lost time is not made up for, or a gateway that is short of CPU would be overloaded throughout.
        await Promise.all([pace, this.#subject.catchUp()]);
        pace = sleep((BURST * 1000) / RATE);
      }
      const crowded = () => this.#inFlight.size >= MAX_IN_FLIGHT && `${this.#inFlight.size} requests hang`;
      if (!(await this.#until(crowded))) return;
      this.#send(plan(this.#random));
    }
  }

  #send(request: Plan) {
    const done = perform(request, this.#subject.url, this.#agent, this.#ledger).then(() =>
      this.#inFlight.delete(done),
    );
    this.#inFlight.add(done);
  }

  /** Heals every server, and waits for the gateway to let go of all that it held. */
  async #rest(descriptors: string[]) {
    const subject = this.#subject;
    const { unsettled } = this.#ledger;
    for (const server of this.#world.servers) await server.become("well");
    await this.#until(async () => {
      // An ejected host returns only when a request probes it.
      const ejected = (await subject.metrics())("host_ejected", 'upstream="app"');
      if (ejected > 0) this.#send(PROBE);
      return ejected > 0 && `${ejected} hosts stay ejected`;
    });
    await this.#until(
      () => unsettled.size > 0 && `no single outcome for ${JSON.stringify([...unsettled].slice(0, 5))}`,
    );
    this.#agent.destroy();
    await this.#until(async () => {
      const metric = await subject.metrics();
      const raised = RESTING_GAUGES.filter((name) => metric(name) !== 0);
      return raised.length > 0 && `not at rest: ${raised.map((name) => `${name} ${metric(name)}`)}`;
    });

    // The exporter may keep its connection for as long as it likes; all others the gateway has to close.
    await this.#world.collector.become("killed");
    let vitals = await subject.vitals();
    await this.#until(async () => {
      vitals = await subject.vitals();
      const leaked = vitals.descriptors.filter((descriptor) => !descriptors.includes(descriptor));
      return leaked.length > 0 && `descriptors stay open: ${leaked.join(", ")}`;
    });
    await this.#world.collector.become("well");
    return vitals;
  }

  /** Polls until there is no complaint. One that lasts is a violation. */
  async #until(complain: () => Promise<string | false> | string | false) {
    const deadline = performance.now() + PATIENCE_MS;
    for (let complaint = await complain(); complaint !== false; complaint = await complain()) {
      if (performance.now() > deadline) {
        this.#ledger.violation(complaint);
        return false;
      }
      await sleep(50);
    }
    return true;
  }
}
