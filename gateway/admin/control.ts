import type { Config } from "../config/schema/index.ts";
import type { Services } from "../proxy/services.ts";
import type { Telemetry } from "../telemetry/telemetry.ts";

/** What the admin port may see of, and do to, the running gateway. */
export interface Control {
  readonly config: Config;
  readonly services: Services;
  readonly telemetry: Telemetry;
  readonly listeners: readonly { readonly name: string; readonly url: string }[];
  readonly ready: boolean;
}
