import type { RespondConfig } from "../config/schema/respond.ts";
import type { Cause } from "../core/causes.ts";
import { failure, fixedReply, type Reply } from "../core/reply.ts";

export interface RespondOptions {
  /** False leaves text without a `Content-Type`, for the dialect to add after header edits. */
  readonly typesText: boolean;
}

export function respond(
  { status, headers, body = "", json }: RespondConfig,
  { typesText }: RespondOptions = { typesText: true },
): () => Promise<Reply> {
  const bytes = Buffer.from(json === undefined ? body : JSON.stringify(json));
  const type = json === undefined ? "text/plain; charset=utf-8" : "application/json";
  const typed = bytes.length > 0 && (json !== undefined || typesText);
  const fields = Object.entries(typed ? { "content-type": type, ...headers } : headers).flat();
  return () => Promise.resolve(fixedReply(status, fields, bytes));
}

export function refuse(cause: Cause): () => Promise<Reply> {
  return () => Promise.resolve(failure(cause));
}
