import { getHeapSpaceStatistics, getHeapStatistics, setFlagsFromString } from "node:v8";

const MIB = 2 ** 20;
/** Both halves of V8's young generation together. Half of this costs up to a tenth more CPU. */
const MAX_YOUNG_BYTES = 32 * MIB;
/** With more than this outside the heap, large bodies are passing through. */
const BULK_BYTES = 8 * MIB;
/** Each collection clears them out, so one look without them proves nothing. */
const BULK_LASTS_MS = 30_000;
const LOOK_MS = 200;

/** Corrects some guesses of V8's that a proxy defeats. They are process-wide, so `startGateway` leaves them alone. */
export function tuneHeap(): void {
  // While the heap is still small, V8 takes the console's recent requests as proof that all requests
  // live long, and from then on puts each one in the old heap, where it costs far more to collect.
  setFlagsFromString("--no-allocation-site-pretenuring");
  // This middle compiler of Node 24 keeps 35 MiB, and hot code is soon past it.
  setFlagsFromString("--no-maglev");
  fitHeadroom();
  const flags = `${process.execArgv} ${process.env.NODE_OPTIONS}`;
  if (!/semi[-_]space/.test(flags)) capYoungGeneration();
}

/**
 * Bodies in transit count against the heap's headroom. Where V8 leaves little, large ones set off ten
 * full collections a second, which doubles their cost. Without them, headroom only fills with garbage.
 */
function fitHeadroom(): void {
  let bulkUntil = 0;
  steer("heap-growing-percent", () => {
    const now = performance.now();
    if (getHeapStatistics().external_memory > BULK_BYTES) bulkUntil = now + BULK_LASTS_MS;
    return now < bulkUntil ? 200 : 30;
  });
}

/**
 * Requests die young, yet Node 24 lets their part of the heap grow to 128 MiB, which buys nothing.
 * Its limit can be set only before Node starts, but its growth can be stopped and resumed at any time.
 */
function capYoungGeneration(): void {
  steer("semi-space-growth-factor", () => {
    const young = getHeapSpaceStatistics().find(({ space_name }) => space_name === "new_space");
    return 2 * (young?.space_size ?? 0) <= MAX_YOUNG_BYTES ? 2 : 1;
  });
}

function steer(flag: string, choose: () => number): void {
  let current = choose();
  setFlagsFromString(`--${flag}=${current}`);
  setInterval(() => {
    const value = choose();
    if (value !== current) setFlagsFromString(`--${flag}=${value}`);
    current = value;
  }, LOOK_MS).unref();
}
