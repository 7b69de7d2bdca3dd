// Loaded into a Node contender. It does nothing until the first SIGUSR2, so timed rounds do not pay for it.
// Each signal then writes the bytes that the heap has handed out since the one before.
import { renameSync, writeFileSync } from "node:fs";
import { GCProfiler, getHeapStatistics } from "node:v8";

let profiler;
let usedAtStart = 0;

function allocated() {
  const growth = getHeapStatistics().used_heap_size - usedAtStart;
  const freed = ({ beforeGC, afterGC }) =>
    beforeGC.heapStatistics.usedHeapSize - afterGC.heapStatistics.usedHeapSize;
  return profiler.stop().statistics.reduce((sum, collection) => sum + freed(collection), growth);
}

process.on("SIGUSR2", () => {
  const bytes = profiler === undefined ? 0 : allocated();
  profiler = new GCProfiler();
  profiler.start();
  usedAtStart = getHeapStatistics().used_heap_size;
  writeFileSync("allocated.part", String(bytes));
  renameSync("allocated.part", "allocated");
});
