/** For programs that embed the gateway. */

import { launch } from "./app/gateway.ts";
import { parseConfig } from "./config/parse.ts";
import type { ConfigInput } from "./config/schema/index.ts";
import { envoyExtension } from "./envoy/extension.ts";
import { checkFormats } from "./envoy/formats/check.ts";

export type { MiddlewareBindings } from "./policies/middleware/bindings.ts";
export type { ConfigInput as GatewayConfig };

export interface RunningGateway {
  /** The first listener, with the port that was bound. */
  readonly url: string;
  readonly adminUrl: string | undefined;
  /** Lets running requests finish, then frees every port and timer. */
  close(): Promise<void>;
}

/** Takes what a config file holds. Rejects with every problem in the error's message. */
export async function startGateway(config: ConfigInput): Promise<RunningGateway> {
  const gateway = await launch(parseConfig(config, [checkFormats]), { extension: envoyExtension });
  return { url: gateway.url, adminUrl: gateway.adminUrl, close: () => gateway.close() };
}
