import { setFlagsFromString } from "node:v8";

/** Corrects two guesses of V8's that a proxy defeats. They are process-wide, so `startGateway` leaves them alone. */
export function tuneHeap(): void {
  // While the heap is still small, V8 takes the console's recent requests as proof that all requests
  // live long, and from then on puts each one in the old heap, where it costs far more to collect.
  setFlagsFromString("--no-allocation-site-pretenuring");
  // Bodies in transit count against the heap's headroom. Where V8 leaves little, large replies
  // set off ten full collections a second, which doubles their cost.
  setFlagsFromString("--heap-growing-percent=200");
}
