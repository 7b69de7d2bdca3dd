/** What the collector and the webhook have in common. */
import { unescape as percentDecoded } from "node:querystring";

/** A URL's user and password as a header, since neither HTTP client sends them of itself. */
export function loginOf({ username, password }: URL): { authorization?: string } {
  if (username === "" && password === "") return {};
  const login = `${percentDecoded(username)}:${percentDecoded(password)}`;
  return { authorization: `Basic ${Buffer.from(login).toString("base64")}` };
}

/** Never an error's message, which may quote a secret URL or whatever the other side replied. */
export function reasonOf(error: unknown): string {
  const { code } = (error ?? {}) as { code?: unknown };
  if (typeof code === "string") return code;
  return typeof code === "number" && code >= 100 ? `status ${code}` : "no reply, or a refusal for now";
}
