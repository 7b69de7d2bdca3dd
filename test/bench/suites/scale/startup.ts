import { fileURLToPath } from "node:url";
import { startWeir } from "../../contenders/weir.ts";
import { configOn } from "../../contenders/weir-config.ts";
import { ALLOCATION_PROBE } from "../../harness/allocation.ts";
import { freePort } from "../../harness/ports.ts";
import { type Server, startServer } from "../../harness/processes.ts";
import { table, target } from "../../harness/report.ts";
import { type Entrant, interleave, ratioOf } from "../../harness/rounds.ts";
import { type Scope, scoped } from "../../harness/scope.ts";
import { scratchDirectory } from "../../harness/scratch.ts";
import type { Suite } from "../../options.ts";
import { withOrigin } from "../stage.ts";

const BARE_NODE = fileURLToPath(new URL("bare-node.js", import.meta.url));
const MAX_RATIO = 3;

async function startBareNode(scope: Scope): Promise<Server> {
  const port = await freePort();
  const command = [process.execPath, ALLOCATION_PROBE, BARE_NODE, String(port)];
  return startServer(scope, { command, directory: scratchDirectory(scope), port, core: "proxy" });
}

function entrant(name: string, start: (scope: Scope) => Promise<Server>): Entrant<"startupMs"> {
  return {
    name,
    async prepare() {
      // The first start fills the file cache.
      await scoped(start);
      return () => scoped(start);
    },
  };
}

export const startup: Suite = {
  name: "startup",
  summary: "Start to ready, with tracing off",
  run: (options) =>
    withOrigin(options, async ({ hosts }) => {
      const results = await interleave("startup", options.rounds, [
        entrant("bare node", startBareNode),
        entrant("weir", (scope) => startWeir(scope, configOn({ hosts }))),
      ]);
      table(results, { startupMs: "Start to ready, ms" });
      const ratio = ratioOf(results, "startupMs", "weir", "bare node");
      target(
        `under ${MAX_RATIO}× bare node loading Hono and undici`,
        ratio,
        "×",
        (value) => value < MAX_RATIO,
      );
    }),
};
