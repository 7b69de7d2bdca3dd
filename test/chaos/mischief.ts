import { deck, pick } from "./chance.ts";
import { AILMENTS, type Condition, type Server } from "./servers.ts";
import type { Subject } from "./subject.ts";
import type { World } from "./world.ts";

/** How many turns a server stays ill. */
const TURNS_ILL = 2;

/** Returns a function that does the next harm. */
export function mischief(world: World, subject: Subject, random: () => number) {
  const illUntil = new Map<Server, number>();
  let turn = 0;
  let version = 0;

  async function afflict(servers: Server[], condition: Condition) {
    for (const server of servers) {
      illUntil.set(server, turn + TURNS_ILL);
      await server.become(condition);
    }
  }

  const harms: (() => unknown)[] = [
    ...AILMENTS.map((ailment) => () => afflict([pick(random, world.hosts)], ailment)),
    ...[world.backup, world.staging, world.issuer, world.gates.login, world.gates.sso, world.collector].map(
      (server) => () => afflict([server], pick(random, AILMENTS)),
    ),
    () => afflict([world.staging, world.collector], "killed"),
    () => afflict(world.hosts, pick(random, AILMENTS)),
    () => afflict([...world.hosts, world.backup], "killed"),
    () => world.revokeTokens(),
    () => subject.reload(world.config(++version)),
    () => subject.reload(world.config(++version)),
  ];
  const next = deck(random, harms);

  return async () => {
    turn++;
    for (const [server, until] of illUntil) if (until === turn) await server.become("well");
    await next()();
  };
}
