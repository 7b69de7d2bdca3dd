import type { AdminApp } from "../admin/app.ts";
import type { Control } from "../admin/control.ts";
import type { Config } from "../config/schema/index.ts";
import type { Clock } from "../core/clock.ts";
import type { FormatCompiler } from "../core/format.ts";
import type { CustomLogs } from "../telemetry/logs/custom.ts";
import type { LineSink } from "../telemetry/logs/sink.ts";
import type { Rules } from "./rules.ts";

/** The seams through which the gateway takes on another proxy's manners. Whoever launches it fills them. */
export interface Extension {
  /** The rules that `config` runs under, given weir's own. */
  rules(config: Config, own: Rules, clock: Clock): Promise<Rules>;
  /** For header edits that set `format`. */
  readonly compileFormat: FormatCompiler;
  customLogs(stdout: LineSink): CustomLogs;
  adminRoutes(gateway: Control): AdminApp;
}
