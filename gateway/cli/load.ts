/** Loads a config file. Its content tells whose it is: weir's or Envoy's. */
import { type LoadedConfig, readSource, validate } from "../config/load.ts";
import { isSection } from "../config/tree.ts";
import { ENVOY_SYNTAX, isEnvoyFile } from "../envoy/detect.ts";
import { checkFormats } from "../envoy/formats/check.ts";
import type { TranslateOptions } from "../envoy/translate/source.ts";

/** Throws a `ConfigError` that holds every problem. */
export async function loadConfig(
  path: string | undefined,
  options: TranslateOptions = {},
): Promise<LoadedConfig & { isEnvoy: boolean }> {
  const isEnvoy = (topKeys: string[]): boolean => options.overlay !== undefined || isEnvoyFile(topKeys);
  const written =
    path === undefined
      ? undefined
      : await readSource(path, {
          env: options.env,
          foreignSyntax: (topKeys) => (isEnvoy(topKeys) ? ENVOY_SYNTAX : undefined),
        });
  if (written !== undefined && !isEnvoy(isSection(written.value) ? Object.keys(written.value) : []))
    return { ...validate(written, [checkFormats]), isEnvoy: false };

  const { translateSource } = await import("../envoy/translate/source.ts");
  const { source, notes } = translateSource(written, options);
  return { ...validate(source, [checkFormats], notes), isEnvoy: true };
}
