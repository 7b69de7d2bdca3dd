/** The process that reads a config for a running gateway. It answers one job, and ends. */
import { createHash } from "node:crypto";
import { serialize } from "node:v8";
import { ConfigError, formatProblems, MAX_PRINTED_PROBLEMS } from "../../config/problems.ts";
import type { RouteConfig } from "../../config/schema/route.ts";
import { loadConfig } from "../load.ts";
import { type Answer, type Job, type PackedRoutes, VERSION } from "./protocol.ts";

async function load({ version, path, options, toPlace }: Job): Promise<Answer> {
  if (version !== VERSION) {
    const message = `weir ${VERSION} was installed over the ${version} that is running; restart it`;
    throw new ConfigError([{ file: path, key: [], message }]);
  }
  const { config, origin, warnings } = await loadConfig(path, options);
  if (toPlace !== undefined) return { kind: "placed", problems: await origin.place(toPlace) };
  const { routes, ...rest } = config;
  return {
    kind: "loaded",
    config: rest,
    routes: pack(routes),
    substitutions: origin.substitutions,
    warnings: formatProblems(warnings, "warning"),
  };
}

function pack(routes: readonly RouteConfig[]): PackedRoutes {
  const parts = routes.map((route) => serialize(route));
  const ends: number[] = [];
  for (const { length } of parts) ends.push((ends.at(-1) ?? 0) + length);
  const digests = parts.map((part) => createHash("sha256").update(part).digest("base64"));
  return { bytes: Buffer.concat(parts), digests, ends };
}

function failed(error: unknown): Answer {
  if (!(error instanceof ConfigError)) return { kind: "fault", error };
  return { kind: "refused", problems: error.problems.slice(0, MAX_PRINTED_PROBLEMS), message: error.message };
}

// A hang-up that is sent to the whole process group is meant for the gateway.
process.on("SIGHUP", () => {});
process.on("disconnect", () => process.exit());
process.once("message", async (job: Job) => process.send?.({ answer: await load(job).catch(failed) }));
