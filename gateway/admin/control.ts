import type { Config } from "../config/schema/index.ts";
import type { Substitution } from "../config/source/value.ts";
import type { Sources } from "../telemetry/sources.ts";
import type { Telemetry } from "../telemetry/telemetry.ts";

/** What the admin port may see of, and do to, the running gateway. Times are milliseconds since 1970. */
export interface Control {
  readonly config: Config;
  /** The parts of the config that came from the environment, and so may be secrets. */
  readonly substitutions: readonly Substitution[];
  readonly services: Sources;
  readonly telemetry: Telemetry;
  readonly listeners: readonly {
    readonly name: string;
    readonly url: string;
    /** Set if it is a Unix socket. */
    readonly path: string | undefined;
    readonly connections: number;
    readonly accepted: number;
    readonly refused: number;
    readonly settings: { readonly protocols: { readonly tls: { readonly expiresAt: number } | undefined } };
  }[];
  readonly ready: boolean;
  readonly startedAt: number;
  readonly lastReload: { readonly time: number; readonly error?: string } | undefined;
  reload(): Promise<{ applied: boolean; error?: string }>;
  /** Fails readiness, or stops failing it, while requests are served as before. */
  setHealthy(healthy: boolean): void;
  drainListeners(graceful?: boolean): void;
  quit(): void;
}
