import { ConfigError } from "../../config/problems.ts";

export const TARGET_NAMES = ["compose", "kubernetes", "prometheus", "systemd", "launchd"] as const;

export interface InitFlags {
  for: (typeof TARGET_NAMES)[number];
  force?: boolean;
  config?: string;
  to?: string[];
  mirror?: string;
  compare?: boolean;
  grafanaUrl?: string;
  consoleUrl?: string;
  webhook?: string;
  slack?: string;
  pagerduty?: string;
  image?: string;
  scrape?: string[];
  listen?: string;
  admin?: string;
}

export const GATEWAY_FLAGS = ["config", "to", "mirror", "compare"] as const;
export const LINK_FLAGS = ["grafanaUrl", "consoleUrl"] as const;
export const RECEIVER_FLAGS = ["webhook", "slack", "pagerduty"] as const;

export function flagError(flag: string, message: string): ConfigError {
  return new ConfigError([
    { key: [`--${flag.replace(/[A-Z]/g, (letter) => `-${letter.toLowerCase()}`)}`], message },
  ]);
}

/** The message never quotes the text, which may be a secret. */
export function urlFlag(flag: keyof InitFlags, text: string): URL {
  const url = URL.parse(text);
  if (url !== null && /^https?:$/.test(url.protocol) && /^([\w.-]+|\[.+\])$/.test(url.hostname)) return url;
  throw flagError(flag, "expected a URL that starts with http:// or https://");
}
