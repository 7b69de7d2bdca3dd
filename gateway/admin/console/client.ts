/** The admin API, and the token for it. Paths are relative, so the console also works under a proxy's prefix. */
import { remembered } from "./storage.ts";

export const token = remembered("weir-token");

export class Refusal extends Error {
  readonly status: number;

  constructor(status: number, message: string) {
    super(message);
    this.status = status;
  }
}

export async function call(path: string, init: RequestInit = {}): Promise<Response> {
  const secret = token.get();
  const reply = await fetch(path, { ...init, headers: secret ? { authorization: `Bearer ${secret}` } : {} });
  if (reply.ok) return reply;
  const { detail, error } = (await reply.json().catch(() => ({}))) as { detail?: string; error?: string };
  throw new Refusal(reply.status, detail ?? error ?? `the gateway answered ${reply.status}`);
}

export async function get<Body>(path: string): Promise<Body> {
  return (await call(path, { signal: AbortSignal.timeout(10_000) })).json() as Promise<Body>;
}

export async function send<Body>(method: "POST" | "DELETE", path: string, body?: unknown): Promise<Body> {
  return (await call(path, { method, body: JSON.stringify(body) })).json() as Promise<Body>;
}

export function reasonOf(error: unknown): string {
  return error instanceof Refusal ? error.message : "the gateway is not answering";
}

/** Takes a token, or a whole console link that was pasted in its place. False if it cannot be one. */
export function offerToken(text: string): boolean {
  const offered = /[#&]token=([^&\s"]+)/.exec(text)?.[1] ?? text.trim();
  const isFit = /^[ -~]+$/.test(offered);
  if (isFit) token.set(offered);
  return isFit;
}
