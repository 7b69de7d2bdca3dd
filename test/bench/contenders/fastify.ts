import { fileURLToPath } from "node:url";
import { ALLOCATION_PROBE } from "../harness/allocation.ts";
import { freePort } from "../harness/ports.ts";
import { startServer } from "../harness/processes.ts";
import { scratchDirectory } from "../harness/scratch.ts";
import type { Contender } from "./contender.ts";

const SCRIPT = fileURLToPath(new URL("fastify-proxy.js", import.meta.url));

export const fastify: Contender = {
  name: "fastify",
  description: "bare `@fastify/http-proxy`: no policies, metrics or log",
  missing() {
    try {
      import.meta.resolve("@fastify/http-proxy");
      return undefined;
    } catch {
      return "npm ci";
    }
  },
  async start(scope, { hosts }) {
    const port = await freePort();
    const command = [process.execPath, ALLOCATION_PROBE, SCRIPT, String(port), `http://${hosts[0]}`];
    return startServer(scope, { command, directory: scratchDirectory(scope), port, core: "proxy" });
  },
};
