import type { Config } from "../config/schema/index.ts";

/** Where weir and Envoy disagree on what a request should get. There is one engine; these are its switches. */
export interface Rules {
  /** Paths and queries are matched and rewritten as text, whatever a server may make of them. */
  readonly literalPaths: boolean;
  /** `timeout` runs on through the reply's body, and `per_try_timeout` starts with the connection. */
  readonly timeoutCoversBody: boolean;
  /** Retries do what `retry` says and no more: no regard for the method, `Retry-After` or the time left. */
  readonly literalRetries: boolean;
  /** Limits are charged in order up to the first refusal, with no refund. */
  readonly chargesInOrder: boolean;
  /** Envoy's headers are sent and obeyed, and none that it would not send. */
  readonly envoyHeaders: boolean;
  readonly websocket: boolean;
}

export const RULES: Record<Config["rules"], Rules> = {
  weir: {
    literalPaths: false,
    timeoutCoversBody: false,
    literalRetries: false,
    chargesInOrder: false,
    envoyHeaders: false,
    websocket: true,
  },
  envoy: {
    literalPaths: true,
    timeoutCoversBody: true,
    literalRetries: true,
    chargesInOrder: true,
    envoyHeaders: true,
    websocket: false,
  },
};
