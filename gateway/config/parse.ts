import { type Config, configSchema } from "./schema/index.ts";

export function parseConfig(input: unknown): Config {
  return configSchema.parse(input);
}
