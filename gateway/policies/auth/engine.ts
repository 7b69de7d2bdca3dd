/** Authentication at work. It is loaded only once a config has a route that uses it. */
import { type AuthConfig, identityHeadersOf } from "../../config/schema/auth.ts";
import type { Policy } from "../../core/call.ts";
import type { AuthRecord } from "../../core/exchange.ts";
import { foldHeaderName } from "../../routing/fields.ts";
import type { Upstreams } from "../../upstream/upstreams.ts";
import { apiKey } from "./api-key.ts";
import { type AskOptions, asker } from "./ask.ts";
import { type AuthenticateOptions, authenticate } from "./authenticate.ts";
import { forward } from "./forward.ts";
import type { Issuers } from "./issuers.ts";
import type { Authenticator } from "./verdict.ts";

export interface AuthOptions extends AskOptions, Pick<AuthenticateOptions, "names"> {
  readonly upstreams: Upstreams;
}

export function authPolicy(config: AuthConfig, issuers: Issuers | undefined, options: AuthOptions): Policy {
  const identityHeaders = new Set(identityHeadersOf(config).map(foldHeaderName));
  const guard = (method: AuthRecord["method"], authenticator: Authenticator): Policy =>
    authenticate(authenticator, { method, identityHeaders, names: options.names });

  if (config.api_key) return guard("api_key", apiKey(config.api_key));
  if (config.jwt && issuers) return guard("jwt", issuers.authenticator(config.jwt));
  if (!config.forward) throw new Error("a route's auth was not prepared");
  const { upstream, timeout } = config.forward;
  return guard("forward", forward(config.forward, asker(options.upstreams.get(upstream), timeout, options)));
}
