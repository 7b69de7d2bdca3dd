import { getHeapSpaceStatistics, setFlagsFromString } from "node:v8";

/** Both halves of V8's young generation together. Half of this costs up to a tenth more CPU. */
const MAX_YOUNG_BYTES = 32 * 2 ** 20;
const LOOK_MS = 200;

/** Corrects some guesses of V8's that a proxy defeats. They are process-wide, so `startGateway` leaves them alone. */
export function tuneHeap(): void {
  // While the heap is still small, V8 takes the console's recent requests as proof that all requests
  // live long, and from then on puts each one in the old heap, where it costs far more to collect.
  setFlagsFromString("--no-allocation-site-pretenuring");
  // Bodies in transit count against the heap's headroom. Where V8 leaves little, large replies
  // set off ten full collections a second, which doubles their cost. So do requests that wait under overload.
  setFlagsFromString("--heap-growing-percent=200");
  // This middle compiler of Node 24 keeps 35 MiB, and hot code is soon past it.
  setFlagsFromString("--no-maglev");
  const flags = `${process.execArgv} ${process.env.NODE_OPTIONS}`;
  if (!/semi[-_]space/.test(flags)) capYoungGeneration();
}

/**
 * Requests die young, yet Node 24 lets their part of the heap grow to 128 MiB, which buys nothing.
 * Its limit can be set only before Node starts, but its growth can be stopped and resumed at any time.
 */
function capYoungGeneration(): void {
  let grows = true;
  setInterval(() => {
    const young = getHeapSpaceStatistics().find(({ space_name }) => space_name === "new_space");
    const mayGrow = 2 * (young?.space_size ?? 0) <= MAX_YOUNG_BYTES;
    if (mayGrow !== grows) setFlagsFromString(`--semi-space-growth-factor=${mayGrow ? 2 : 1}`);
    grows = mayGrow;
  }, LOOK_MS).unref();
}
