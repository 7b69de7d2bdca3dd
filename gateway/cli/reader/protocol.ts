/** What a gateway and the process that reads its config say to each other. */
import { createRequire } from "node:module";
import type { Problem } from "../../config/problems.ts";
import type { Config } from "../../config/schema/index.ts";
import type { Substitution } from "../../config/source/value.ts";
import type { LoadOptions } from "../load.ts";

export const { version: VERSION } = createRequire(import.meta.url)("../../../package.json") as {
  version: string;
};

export interface Job {
  readonly version: string;
  readonly path: string | undefined;
  readonly options: LoadOptions;
  /** If given, the answer is these with their lines, and no config. */
  readonly toPlace?: readonly Problem[];
}

/** Each route is serialized by itself, so that the gateway unpacks only those that changed, a few at a time. */
export interface PackedRoutes {
  readonly bytes: Uint8Array;
  readonly digests: readonly string[];
  /** Where in `bytes` each route ends. */
  readonly ends: readonly number[];
}

export type Answer =
  | {
      readonly kind: "loaded";
      readonly config: Omit<Config, "routes">;
      readonly routes: PackedRoutes;
      readonly substitutions: readonly Substitution[];
      /** As they are printed. */
      readonly warnings: string;
    }
  | { readonly kind: "refused" | "placed"; readonly problems: readonly Problem[]; readonly message?: string }
  | { readonly kind: "fault"; readonly error: unknown };
