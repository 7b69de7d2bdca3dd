import type { RespondConfig } from "../config/schema/respond.ts";
import type { Cause } from "../proxy/causes.ts";
import { failure, fixedReply, type Reply } from "../proxy/reply.ts";
import { RULES, type Rules } from "../proxy/rules.ts";

export function respond(
  { status, headers, body = "", json }: RespondConfig,
  rules: Rules = RULES.weir,
): () => Promise<Reply> {
  const bytes = Buffer.from(json === undefined ? body : JSON.stringify(json));
  const type = json === undefined ? "text/plain; charset=utf-8" : "application/json";
  // Envoy's dialect names the type of text itself, once header edits have had their say.
  const typed = bytes.length > 0 && (json !== undefined || !rules.envoyHeaders);
  const fields = Object.entries(typed ? { "content-type": type, ...headers } : headers).flat();
  return () => Promise.resolve(fixedReply(status, fields, bytes));
}

export function refuse(cause: Cause): () => Promise<Reply> {
  return () => Promise.resolve(failure(cause));
}
