import type { RespondConfig } from "../config/schema/respond.ts";
import type { Cause } from "../proxy/causes.ts";
import { failure, fixedReply, type Reply } from "../proxy/reply.ts";

export function respond({ status, headers, body = "", json }: RespondConfig): () => Promise<Reply> {
  const bytes = Buffer.from(json === undefined ? body : JSON.stringify(json));
  const type = json === undefined ? "text/plain; charset=utf-8" : "application/json";
  const fields = Object.entries(bytes.length > 0 ? { "content-type": type, ...headers } : headers).flat();
  return () => Promise.resolve(fixedReply(status, fields, bytes));
}

export function refuse(cause: Cause): () => Promise<Reply> {
  return () => Promise.resolve(failure(cause));
}
