/** Reads a gateway's config, time after time, without holding up its requests. */
import { deserialize } from "node:v8";
import type { ConfigOrigin } from "../../config/load.ts";
import { ConfigError, formatProblems, type Problem } from "../../config/problems.ts";
import type { Config } from "../../config/schema/index.ts";
import type { RouteConfig } from "../../config/schema/route.ts";
import { readBytes } from "../../config/source/read.ts";
import { inSlices } from "../../core/slices.ts";
import type { LoadOptions } from "../load.ts";
import { type Answer, type Job, type PackedRoutes, VERSION } from "./protocol.ts";

/** At the start no request waits, so a process pays only for a file whose parsing would swell the heap. */
const SMALL_FILE_BYTES = 256 * 1024;

export interface Reading {
  readonly config: Config;
  readonly origin: ConfigOrigin;
  /** As they are printed. */
  readonly warnings: string;
}

export class ConfigReader {
  readonly #path: string | undefined;
  readonly #options: LoadOptions;
  /** Those of the last reading, by digest. */
  #routes = new Map<string, RouteConfig>();
  #first = true;

  constructor(path: string | undefined, options: LoadOptions) {
    this.#path = path;
    this.#options = options;
  }

  /** Throws a `ConfigError`. A route that is as it was is the same object, which spares all who build on it. */
  async read(): Promise<Reading> {
    const path = this.#path;
    const first = this.#first;
    this.#first = false;
    const bytes = path === undefined ? undefined : await readBytes(path);
    const job = { version: VERSION, path, options: { ...this.#options, bytes } };
    if (first && (bytes?.length ?? 0) <= SMALL_FILE_BYTES) return readHere(job);

    const answer = await ask(job);
    if (answer.kind === "fault") throw answer.error;
    if (answer.kind !== "loaded")
      throw Object.assign(new ConfigError(answer.problems), { message: answer.message });
    return {
      config: { ...answer.config, routes: await this.#unpack(answer.routes) },
      origin: { substitutions: answer.substitutions, place: placer(job) },
      warnings: answer.warnings,
    };
  }

  async #unpack({ bytes, digests, ends }: PackedRoutes): Promise<RouteConfig[]> {
    const routes = new Map<string, RouteConfig>();
    await inSlices(digests.entries(), ([index, digest]) => {
      const known = this.#routes.get(digest);
      routes.set(digest, known ?? deserialize(bytes.subarray(ends[index - 1] ?? 0, ends[index])));
    });
    this.#routes = routes;
    // Names differ, so digests do.
    return [...routes.values()];
  }
}

async function readHere({ path, options }: Job): Promise<Reading> {
  const { loadConfig } = await import("../load.ts");
  const { config, origin, warnings } = await loadConfig(path, options);
  return { config, origin, warnings: formatProblems(warnings, "warning") };
}

async function ask(job: Job): Promise<Answer> {
  return (await import("./ask.ts")).ask(job);
}

/** Late problems are rare and a parsed file is large, so its bytes are kept and parsed again. */
function placer(job: Job): ConfigOrigin["place"] {
  return async (toPlace) => {
    const unplaced = toPlace.map((problem): Problem => ({ ...problem, file: job.path }));
    const answer = await ask({ ...job, toPlace }).catch(() => undefined);
    return answer?.kind === "placed" ? answer.problems : unplaced;
  };
}
