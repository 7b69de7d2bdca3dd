/**
 * The oracle's side of the run. In each episode weir meets a trouble and a host of each fleet is
 * harmed. The host must go out, and once mended come back. Both are counted in requests, not time.
 */
import { setTimeout as sleep } from "node:timers/promises";
import { Callers, type Result } from "./callers.ts";
import { deck, pick } from "./chance.ts";
import type { Fleet } from "./fleets.ts";
import { now } from "./lag.ts";
import type { Ledger } from "./ledger.ts";
import { type Oracle, RUN } from "./oracle.ts";
import { type Condition, CRAWL_MS, type Server } from "./servers.ts";
import type { Subject } from "./subject.ts";
import { type Trouble, troubles } from "./troubles.ts";
import type { World } from "./world.ts";

/** Requests leave together in waves, each after the last has ended. */
const WAVE = 9;
const BETWEEN_WAVES_MS = 20;
/** What a slow host gets in 30 s, at 10 requests a second. */
const SLOW_REQUESTS = 300;
/** Requests that peers may serve while a mended host is due its probe. */
const PASSED_OVER = 3 * WAVE;
/** weir forgives a cut if it, or its client, kept the host waiting this long. */
const EXCUSABLE_MS = 250;
/** For a run in which no wave proves anything. */
const MAX_WAVES = 1000;
/** A busy machine may keep a trouble from coming about, but not every time. */
const TRIES = 5;

interface Harm {
  fleet: Fleet;
  host: Server;
  ailment: Condition;
}

export class Episodes {
  /** How often each kind of trouble and of harm came about. */
  readonly troubles = new Map<string, number>();
  readonly harms = new Map<string, number>();
  missed = 0;
  keptOut = 0;
  readonly #subject: Subject;
  readonly #ledger: Ledger;
  readonly #oracle: Oracle;
  readonly #random: () => number;
  readonly #nextTrouble: () => [string, Trouble];
  readonly #nextHarms: (() => Harm)[];
  #played = 0;

  constructor(world: World, subject: Subject, ledger: Ledger, oracle: Oracle, random: () => number) {
    this.#subject = subject;
    this.#ledger = ledger;
    this.#oracle = oracle;
    this.#random = random;
    const all = Object.entries<Trouble>(troubles(world, subject));
    for (const [name] of all) this.troubles.set(name, 0);
    this.#nextTrouble = deck(random, all);
    this.#nextHarms = [world.fleets.web, world.fleets.rpc].map((fleet) => {
      for (const ailment of fleet.ailments) this.harms.set(`${fleet.name} host ${ailment}`, 0);
      const nextAilment = deck(random, fleet.ailments);
      return () => ({ fleet, host: pick(random, fleet.hosts), ailment: nextAilment() });
    });
  }

  /** Plays for as long as `other` runs, and until every trouble has had its turn. */
  async playBeside(other: Promise<unknown>) {
    let over = false;
    const ended = other.finally(() => {
      over = true;
    });
    const callers = new Callers(this.#subject, this.#ledger);
    const play = async () => {
      while (!over || this.#played < this.troubles.size) await this.#episode(callers);
    };
    await Promise.all([ended, play()]).finally(() => callers.close());
  }

  async #episode(callers: Callers) {
    this.#played++;
    const [name, trouble] = this.#nextTrouble();
    this.#oracle.scene = `episode ${this.#played}, ${name}`;
    const harms = this.#nextHarms.map((next) => next());
    // A trouble meets well fleets first. Later it may also meet a harmed host, whose peers must stay in.
    const harmsFirst = this.#random() < 0.5 && this.#played > this.troubles.size;
    const harmAll = () => Promise.all(harms.map(({ host, ailment }) => host.become(ailment)));

    if (harmsFirst) await harmAll();
    for (let tries = 0; tries < TRIES; tries++) {
      const cameAbout = await trouble(callers);
      if (cameAbout) count(this.troubles, name);
      if (cameAbout || this.troubles.get(name) !== 0) break;
    }
    // What weir makes of a bad request could break the harmed host's run of failures.
    for (let polls = 0; callers.awaited && polls < MAX_WAVES; polls++) await sleep(BETWEEN_WAVES_MS);
    if (!harmsFirst) {
      await Promise.all(harms.map(({ fleet }) => this.#expectAllIn(callers, fleet)));
      await harmAll();
    }
    await Promise.all(
      harms.map(async (harm) => {
        await this.#expectOut(callers, harm);
        count(this.harms, `${harm.fleet.name} host ${harm.ailment}`);
        await harm.host.become("well");
        await this.#expectAllIn(callers, harm.fleet);
      }),
    );
  }

  async #expectOut(callers: Callers, { fleet, host, ailment }: Harm) {
    const standing = this.#oracle.standing(host.address);
    const before = standing.ejections;
    const allowed = ailment === "crawling" ? SLOW_REQUESTS : RUN;
    let failures = 0;
    for (let waves = 0; failures < allowed && waves < MAX_WAVES; waves++) {
      const { results, by } = await this.#wave(callers, fleet);
      if (standing.out !== undefined || standing.ejections > before) return;
      const own = results.filter((result) =>
        ailment === "killed" ? result.cause === "connect_failure" : by(host, result)?.spoilt,
      );
      // A host stands out only while its peers do well.
      const quickMs = ailment === "crawling" ? CRAWL_MS / 4 : Infinity;
      const peersDidWell = results.every((it) => own.includes(it) || (it.ok && it.tookMs < quickMs));
      const plain = own.filter(({ tookMs }) => ailment !== "cutting" || tookMs < EXCUSABLE_MS);
      failures = peersDidWell ? failures + plain.length : 0;
    }
    this.missed++;
    this.#ledger.violation(
      `${this.#oracle.scene}: ${fleet.name} host ${host.address} stayed in, ${ailment}, for ${failures} requests`,
    );
  }

  /** Ends with a wave that every host had a part in, and answered well. */
  async #expectAllIn(callers: Callers, fleet: Fleet) {
    const standings = fleet.hosts.map(({ address }) => this.#oracle.standing(address));
    let passedOver = 0;
    for (let waves = 0; passedOver < PASSED_OVER && waves < MAX_WAVES; waves++) {
      const startedAt = now();
      const due = standings.map(({ out }) => out).filter((out) => out && out.dueAt < startedAt);
      const { results, by } = await this.#wave(callers, fleet);
      const served = results.filter(({ ok }) => ok);
      const allIn = standings.every(({ out }) => out === undefined);
      if (allIn && served.length === WAVE && fleet.hosts.every((host) => served.some((it) => by(host, it)))) {
        for (const { address } of fleet.hosts) this.#oracle.clear(address, now());
        return;
      }
      // A failed probe is a new ejection, which the oracle judges like any other.
      passedOver = standings.some(({ out }) => due.includes(out)) ? passedOver + served.length : 0;
    }
    this.keptOut++;
    const out = standings.filter(({ out }) => out).map(({ journal }) => journal.address);
    this.#ledger.violation(
      `${this.#oracle.scene}: the mended ${fleet.name} hosts do not all serve; out: [${out}]`,
    );
  }

  /** Once it returns, the oracle has heard of all that these requests brought about. */
  async #wave(callers: Callers, fleet: Fleet) {
    const from = new Map(fleet.hosts.map((host) => [host, host.deeds.length]));
    const results = await Promise.all(Array.from({ length: WAVE }, () => callers.ordinary(fleet)));
    await Promise.all([this.#subject.catchUp(), sleep(BETWEEN_WAVES_MS)]);
    const by = (host: Server, { id }: Result) => host.deeds.slice(from.get(host)).find((it) => it.id === id);
    return { results, by };
  }
}

function count(counts: Map<string, number>, name: string) {
  counts.set(name, (counts.get(name) ?? 0) + 1);
}
