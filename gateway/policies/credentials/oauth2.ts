/** The client credentials grant (RFC 6749, section 4.4). Its errors are fit for logs: none quotes a reply. */

import type { OAuth2Config } from "../../config/schema/credentials.ts";
import { requestOnce, textUpTo } from "../request-once.ts";

const MAX_REPLY_BYTES = 64 * 1024;
const MAX_TOKEN_LENGTH = 16 * 1024;
/** These need a proof with each request, or are no access token. Bearer tokens go by many names. */
const NOT_BEARER = /^(mac|d?pop|n_a)$/i;

export interface Grant {
  readonly accessToken: string;
  /** Undefined if the endpoint did not say. */
  readonly lifetimeMs: number | undefined;
}

export async function requestGrant(config: OAuth2Config, signal: AbortSignal): Promise<Grant> {
  const { status, text } = await post(config, signal);
  const { error, access_token, token_type, expires_in } = fieldsOf(text);
  if (status !== 200 || (access_token === undefined && error !== undefined)) {
    const code = typeof error === "string" && /^[a-z_]{1,40}$/.test(error) ? ` (${error})` : "";
    throw new Error(`the token endpoint answered ${status}${code}`);
  }
  if (typeof access_token !== "string") throw new Error("the reply is not JSON with an access_token");
  if (!/^[\x21-\x7e]+$/.test(access_token) || access_token.length > MAX_TOKEN_LENGTH) {
    throw new Error("the access_token does not fit in a header");
  }
  if (typeof token_type === "string" && NOT_BEARER.test(token_type.trim())) {
    throw new Error("the token_type is not Bearer");
  }
  // Some endpoints quote the number.
  const seconds = Number(expires_in);
  return { accessToken: access_token, lifetimeMs: seconds > 0 ? seconds * 1000 : undefined };
}

async function post(config: OAuth2Config, signal: AbortSignal): Promise<{ status: number; text: string }> {
  const { client_id, client_secret, scopes, send_as } = config;
  const form = new URLSearchParams({
    grant_type: "client_credentials",
    ...(scopes.length > 0 && { scope: scopes.join(" ") }),
    ...config.params,
    ...(send_as === "form" && { client_id, client_secret }),
  });
  const login = Buffer.from(`${encodeURIComponent(client_id)}:${encodeURIComponent(client_secret)}`);
  const headers = {
    accept: "application/json",
    "content-type": "application/x-www-form-urlencoded",
    ...(send_as === "basic" && { authorization: `Basic ${login.toString("base64")}` }),
  };
  const reply = await requestOnce(config.token_url, { method: "POST", headers, signal }, form.toString());
  const text = await textUpTo(reply, MAX_REPLY_BYTES);
  if (text === undefined) throw new Error("the reply is larger than 64 KiB");
  return { status: reply.statusCode ?? 0, text };
}

function fieldsOf(text: string): Record<string, unknown> {
  try {
    return Object(JSON.parse(text));
  } catch {
    return {};
  }
}
