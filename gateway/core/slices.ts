import { setImmediate as nextTurn } from "node:timers/promises";

const SLICE_MS = 4;

/** Works through a long list, and serves requests in between. It rations real CPU time, so it takes no clock. */
export async function inSlices<Item>(items: Iterable<Item>, work: (item: Item) => void): Promise<void> {
  let until = performance.now() + SLICE_MS;
  for (const item of items) {
    work(item);
    if (performance.now() < until) continue;
    await nextTurn();
    until = performance.now() + SLICE_MS;
  }
}
