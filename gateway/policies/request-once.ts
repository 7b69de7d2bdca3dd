/** A request of weir's own to a URL in the config, as for a token or for keys. */
import type { IncomingMessage, RequestOptions } from "node:http";

/** These are minutes apart, so no connection is kept. No redirect is followed, so only that server is asked. */
export async function requestOnce(
  url: string,
  options: RequestOptions,
  body?: string,
): Promise<IncomingMessage> {
  const { request } =
    new URL(url).protocol === "https:" ? await import("node:https") : await import("node:http");
  return new Promise((resolve, reject) => {
    request(url, { ...options, agent: false }, resolve)
      .on("error", reject)
      .end(body);
  });
}

/** Undefined if the body is longer. */
export async function textUpTo(reply: IncomingMessage, maxBytes: number): Promise<string | undefined> {
  const chunks: Buffer[] = [];
  let bytes = 0;
  for await (const chunk of reply as AsyncIterable<Buffer>) {
    bytes += chunk.length;
    if (bytes > maxBytes) return undefined;
    chunks.push(chunk);
  }
  return new TextDecoder().decode(Buffer.concat(chunks));
}
