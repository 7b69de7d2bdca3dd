/** What goes wrong, and when. The script only causes trouble: what weir does about it is observed. */
import { type Clock, every, type Timer } from "../core/clock.ts";
import type { Backends } from "./backends.ts";
import { LIMIT_PER_SECOND } from "./config.ts";
import type { Operator } from "./operator.ts";
import { FAIL_ONE_IN, PATHS } from "./pages.ts";
import type { Screen } from "./screen.ts";
import type { Server } from "./server.ts";
import { REQUESTS_PER_SECOND, type Traffic } from "./traffic.ts";

const BURST = 2 * LIMIT_PER_SECOND;
const EXPORTS = 3;

/** What a scene is about. Everything else that weir does meanwhile goes untold. */
export type Topic =
  "retries" | "limits" | "hosts" | "mirror" | "cache" | "fallback" | "token" | "hedge" | "cancel";

export interface Stage {
  readonly backends: Backends;
  readonly traffic: Traffic;
  readonly screen: Screen;
  /** Undefined if the gateway has no admin port. */
  readonly operator: Operator | undefined;
  /** How the reader runs `weir diff`; undefined if they cannot. */
  readonly diffCommand: string | undefined;
}

interface Scene {
  atSecond: number;
  topic: Topic;
  /** Acts, and returns the caption if there is one. `victim` is this round's host to break. */
  play(stage: Stage, victim: Server): string | undefined;
}

const SCENES: readonly Scene[] = [
  {
    atSecond: 0,
    topic: "retries",
    play: () =>
      `Clients send ${REQUESTS_PER_SECOND} requests a second. One in ${FAIL_ONE_IN} to ${PATHS.unstable} fails.`,
  },
  {
    atSecond: 4,
    topic: "limits",
    play({ traffic }) {
      traffic.send(PATHS.stable, BURST);
      return `A client sends ${BURST} requests at once, against a limit of ${LIMIT_PER_SECOND} a second.`;
    },
  },
  {
    atSecond: 8,
    topic: "hosts",
    play({ backends }, victim) {
      backends.troubles.victim = victim.name;
      victim.failing = true;
      return `Host ${victim.name} breaks: it answers 503, yet passes its health check.`;
    },
  },
  {
    atSecond: 18,
    topic: "hosts",
    play(_, victim) {
      victim.failing = false;
      return `Host ${victim.name} is repaired. Nobody tells weir.`;
    },
  },
  {
    atSecond: 28,
    topic: "mirror",
    play: ({ diffCommand }) =>
      `Staging runs the next release, on copies of ${PATHS.stable}.${diffCommand ? ` The full report: ${diffCommand}` : ""}`,
  },
  {
    atSecond: 34,
    topic: "cache",
    play: () => `Clients ask for ${PATHS.forecast} more often than it changes.`,
  },
  {
    atSecond: 38,
    topic: "fallback",
    play({ backends: { weather }, traffic }) {
      weather.failing = true;
      traffic.send(`${PATHS.forecast}?day=tomorrow`);
      return `Host ${weather.name}, the only one with the forecast, breaks.`;
    },
  },
  {
    atSecond: 46,
    topic: "hosts",
    play({ backends: { weather } }) {
      weather.failing = false;
      return `Host ${weather.name} is repaired.`;
    },
  },
  {
    atSecond: 54,
    topic: "token",
    play({ backends }) {
      backends.troubles.tokenVersion++;
      return `The token that weir sends with ${PATHS.account} is revoked.`;
    },
  },
  {
    atSecond: 58,
    topic: "hedge",
    play({ backends }) {
      backends.troubles.stalls = 1;
      return `A host stalls in the middle of a ${PATHS.search}.`;
    },
  },
  {
    atSecond: 62,
    topic: "cancel",
    play({ traffic, operator }) {
      if (operator === undefined) return undefined;
      traffic.send(PATHS.export, EXPORTS);
      return `A user starts ${EXPORTS} long exports, and logs out. The app calls DELETE /api/requests.`;
    },
  },
  {
    atSecond: 64,
    topic: "cancel",
    play({ operator, screen }) {
      void operator?.cancel("export").then((refusal) => {
        if (refusal !== undefined) screen.report({ label: "skipped", style: "dim", text: refusal });
      });
      return undefined;
    },
  },
];

/** Plays a round every `roundSeconds`, until it is cancelled. `onScene` hears of each scene as it starts. */
export function playScript(
  stage: Stage,
  clock: Clock,
  roundSeconds: number,
  onScene: (topic: Topic) => void = () => {},
): Timer {
  const { hosts } = stage.backends;
  let seconds = 0;
  const tick = (): void => {
    // Each round breaks another host, or the one would be flapping.
    const victim = hosts[(1 + Math.floor(seconds / roundSeconds)) % hosts.length] ?? hosts[0];
    const scene = SCENES.find(({ atSecond }) => atSecond === seconds % roundSeconds);
    seconds++;
    if (scene === undefined) return;
    const caption = scene.play(stage, victim);
    if (caption !== undefined) stage.screen.caption(caption);
    onScene(scene.topic);
  };
  tick();
  return every(clock, 1000, tick);
}
