/** Loads a config file. Its content tells whose it is: weir's or Envoy's. */
import { type AddressFlags, withAddressFlags } from "../config/addresses-by-flag.ts";
import { type LoadedConfig, readSource, validate } from "../config/load.ts";
import { isSection } from "../config/tree.ts";
import { ENVOY_SYNTAX, isEnvoyFile } from "../envoy/detect.ts";
import { checkFormats } from "../envoy/formats/check.ts";
import type { TranslateOptions } from "../envoy/translate/source.ts";

export interface LoadOptions extends TranslateOptions, AddressFlags {
  /** The file's content, if that has been read already. */
  bytes?: Uint8Array | undefined;
}

/** Throws a `ConfigError` that holds every problem. */
export async function loadConfig(
  path: string | undefined,
  options: LoadOptions = {},
): Promise<LoadedConfig & { isEnvoy: boolean }> {
  const isEnvoy = (topKeys: string[]): boolean => options.overlay !== undefined || isEnvoyFile(topKeys);
  const written =
    path === undefined
      ? undefined
      : await readSource(
          path,
          {
            env: options.env,
            foreignSyntax: (topKeys) => (isEnvoy(topKeys) ? ENVOY_SYNTAX : undefined),
          },
          options.bytes,
        );
  if (written !== undefined && !isEnvoy(isSection(written.value) ? Object.keys(written.value) : []))
    return { ...validate(withAddressFlags(written, options), [checkFormats]), isEnvoy: false };

  const { translateSource } = await import("../envoy/translate/source.ts");
  const { source, notes } = translateSource(written, options);
  return { ...validate(withAddressFlags(source, options), [checkFormats], notes), isEnvoy: true };
}
