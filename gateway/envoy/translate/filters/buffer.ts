import type { Message } from "../reader/message.ts";
import { formatSize } from "../reader/scalars.ts";
import type { Settings } from "./settings.ts";

export function buffer(config: Message): Settings {
  const bytes = config.named("Buffer").require("max_request_bytes").count("max_request_bytes");
  if (bytes === 0) config.refuse("max_request_bytes", "must be at least 1, as in Envoy");
  const settings = config.yields({ max_size: formatSize(bytes ?? 0) });
  return () => [settings];
}

export function bufferPerRoute(config: Message): Settings {
  config.oneOf("disabled", "buffer");
  return config.flag("disabled") ? () => [] : buffer(config.require("buffer").section("buffer"));
}
