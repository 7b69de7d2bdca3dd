import { availableParallelism } from "node:os";
import { defineConfig } from "vitest/config";

export default defineConfig({
  test: {
    include: ["test/**/*.test.ts"],
    // Vitest leaves a core free, which on two cores means one file at a time; these mostly wait on sockets.
    maxWorkers: Math.min(availableParallelism(), 8),
    // Deadlines only catch a hang. No test passes or fails by how fast it ran.
    testTimeout: 60_000,
    hookTimeout: 120_000,
    expect: { poll: { timeout: 20_000, interval: 10 } },
  },
});
