/** What goes wrong, and when. The script only causes trouble: what weir does about it is observed. */
import { type Clock, every, type Timer } from "../core/clock.ts";
import type { Backends } from "./backends.ts";
import { LIMIT_PER_SECOND, WRONG_PREFIX } from "./config.ts";
import type { Operator } from "./operator.ts";
import { FAIL_ONE_IN, PATHS } from "./pages.ts";
import type { Screen } from "./screen.ts";
import type { Server } from "./server.ts";
import { CALLERS, REQUESTS_PER_SECOND, SCRAPES_PER_SECOND, type Traffic } from "./traffic.ts";

const EXPORTS = 3;

/** What a scene is about. Everything else that weir does meanwhile goes untold. */
export type Topic =
  | "retries"
  | "hosts"
  | "endpoint"
  | "caller"
  | "change"
  | "mirror"
  | "cache"
  | "fallback"
  | "token"
  | "hedge"
  | "cancel";

export interface Stage {
  readonly backends: Backends;
  readonly traffic: Traffic;
  readonly screen: Screen;
  /** Undefined if the gateway has no admin port. */
  readonly operator: Operator | undefined;
  /** Reloads the gateway with a mistake in its config, or without. Undefined if the config is another's. */
  readonly reload?: (mistaken: boolean) => void;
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
    topic: "hosts",
    play({ backends }, victim) {
      backends.troubles.victim = victim.name;
      victim.failing = true;
      return `Host ${victim.name} breaks: it answers 503, yet passes its health check.`;
    },
  },
  {
    atSecond: 14,
    topic: "hosts",
    play(_, victim) {
      victim.failing = false;
      return `Host ${victim.name} is repaired. Nobody tells weir.`;
    },
  },
  {
    atSecond: 24,
    topic: "endpoint",
    play({ backends }) {
      backends.troubles.historyFails = true;
      return "A release breaks the history of rivers on every host, until it is rolled back.";
    },
  },
  {
    atSecond: 37,
    topic: "endpoint",
    play({ backends }) {
      backends.troubles.historyFails = false;
      return undefined;
    },
  },
  {
    atSecond: 40,
    topic: "caller",
    play({ traffic }) {
      traffic.scraping = true;
      return `A ${CALLERS.scraper} sends ${SCRAPES_PER_SECOND} requests a second, against a limit of ${LIMIT_PER_SECOND} that all share.`;
    },
  },
  {
    atSecond: 56,
    topic: "change",
    play({ traffic, reload }) {
      traffic.scraping = false;
      reload?.(true);
      return `The ${CALLERS.scraper} stops.${reload ? ` Someone edits the config, and sends ${PATHS.rivers} to ${WRONG_PREFIX}.` : ""}`;
    },
  },
  {
    atSecond: 72,
    topic: "mirror",
    play({ reload, diffCommand }) {
      reload?.(false);
      return `${reload ? "That is undone. " : ""}Staging runs the next release, on copies of ${PATHS.stable}.${diffCommand ? ` The full report: ${diffCommand}` : ""}`;
    },
  },
  {
    atSecond: 76,
    topic: "cache",
    play: () => `Clients ask for ${PATHS.forecast} more often than it changes.`,
  },
  {
    atSecond: 80,
    topic: "fallback",
    play({ backends: { weather }, traffic }) {
      weather.failing = true;
      traffic.send(`${PATHS.forecast}?day=tomorrow`);
      return `Host ${weather.name}, the only one with the forecast, breaks for 8 seconds.`;
    },
  },
  {
    atSecond: 88,
    topic: "hosts",
    play({ backends: { weather } }) {
      weather.failing = false;
      return undefined;
    },
  },
  {
    atSecond: 96,
    topic: "token",
    play({ backends }) {
      backends.troubles.tokenVersion++;
      return `The token that weir sends with ${PATHS.account} is revoked.`;
    },
  },
  {
    atSecond: 100,
    topic: "hedge",
    play({ backends }) {
      backends.troubles.stalls = 1;
      return `A host stalls in the middle of a ${PATHS.search}.`;
    },
  },
  {
    atSecond: 104,
    topic: "cancel",
    play({ traffic, operator }) {
      if (operator === undefined) return undefined;
      traffic.send(PATHS.export, EXPORTS);
      return `A user starts ${EXPORTS} long exports, and logs out. The app calls DELETE /api/requests.`;
    },
  },
  {
    atSecond: 106,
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
