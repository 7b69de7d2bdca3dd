/** What a route config, a virtual host and a route can each say, and the inner inherits from the outer. */
import type { Context } from "../context.ts";
import { type FilterChain, type Overrides, overridesOf } from "../filters/chain.ts";
import type { Message, Part } from "../reader/message.ts";
import { LABEL } from "../reasons.ts";
import { type Edit, editsOf } from "./header-edits.ts";

export interface Level {
  readonly request: Edit[];
  readonly response: Edit[];
  readonly overrides: Overrides;
}

/** Everything around a route. */
export interface Scope {
  readonly context: Context;
  readonly filters: FilterChain;
  /** Innermost first. */
  readonly levels: readonly Level[];
  readonly innermostEditWins: boolean;
  readonly validatesClusters: boolean;
  readonly maxBodyBytes: number;
  readonly idleTimeout: string | undefined;
  readonly maxStreamDuration: string | undefined;
  readonly bufferBytes: number | undefined;
  readonly websocket: boolean | undefined;
  readonly mirrors: Part[];
  /** From the virtual host. */
  readonly retry?: Part;
  readonly hedges?: boolean;
  readonly rateLimits?: Message[];
  readonly attemptCount?: string[];
}

/** `corsHolder` is where this level may have the older `cors` field. */
export function level(message: Message, filters: FilterChain, corsHolder?: Message): Level {
  message.ignore(LABEL, "metadata");
  return {
    request: editsOf(message, "request"),
    response: editsOf(message, "response"),
    overrides: overridesOf(message, filters, corsHolder?.child("cors")),
  };
}

export function bufferBytes(message: Message): number | undefined {
  const older = message.count("per_request_buffer_limit_bytes");
  return message.count("request_body_buffer_limit") ?? older;
}
