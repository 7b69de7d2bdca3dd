/** The payloads that `jwt_authn` keeps for later filters: Envoy's dynamic metadata of that filter. */
import type { Exchange } from "../../../core/exchange.ts";
import type { Claims } from "../../../policies/auth/claims.ts";

export const keptPayloads = new WeakMap<Exchange, Record<string, Claims>>();
