/** What goes wrong, and when. The script only causes trouble: what weir does about it is observed. */
import { type Clock, every, type Timer } from "../clock.ts";
import { type Backends, FAIL_ONE_IN, STABLE_PATH, UNSTABLE_PATH } from "./backends.ts";
import { LIMIT_PER_SECOND } from "./config.ts";
import { REQUESTS_PER_SECOND, type Traffic } from "./traffic.ts";

export const LOOP_SECONDS = 40;
const BURST = 2 * LIMIT_PER_SECOND;

export interface Stage {
  backends: Backends;
  traffic: Traffic;
}

interface Scene {
  atSecond: number;
  /** Acts, and returns the caption. */
  play(stage: Stage): string;
}

const SCENES: readonly Scene[] = [
  {
    atSecond: 0,
    play: () =>
      `Clients send ${REQUESTS_PER_SECOND} requests a second. One in ${FAIL_ONE_IN} to ${UNSTABLE_PATH} fails.`,
  },
  {
    atSecond: 5,
    play({ traffic }) {
      traffic.burst(STABLE_PATH, BURST);
      return `A client sends ${BURST} requests at once, against a limit of ${LIMIT_PER_SECOND} a second.`;
    },
  },
  {
    atSecond: 10,
    play({ backends: { hosts } }) {
      hosts[1].failing = true;
      return `Host ${hosts[1].name} breaks, and answers 503 to everything.`;
    },
  },
  {
    atSecond: 22,
    play({ backends: { hosts } }) {
      hosts[1].failing = false;
      return `Host ${hosts[1].name} is repaired. Nobody tells weir.`;
    },
  },
];

/** Plays the scenes in a loop until it is cancelled. */
export function playScript(stage: Stage, clock: Clock, announce: (caption: string) => void): Timer {
  let second = 0;
  const tick = (): void => {
    for (const scene of SCENES) if (scene.atSecond === second) announce(scene.play(stage));
    second = (second + 1) % LOOP_SECONDS;
  };
  tick();
  return every(clock, 1000, tick);
}
