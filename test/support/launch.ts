import { type LaunchOptions as AllOptions, launch as launchWith } from "../../gateway/app/gateway.ts";
import type { Config } from "../../gateway/config/schema/index.ts";
import { envoyExtension } from "../../gateway/envoy/extension.ts";

export type LaunchOptions = Omit<AllOptions, "extension">;

/** A gateway put together as the commands do it. */
export function launch(config: Config, options: LaunchOptions = {}) {
  return launchWith(config, { ...options, extension: envoyExtension });
}
