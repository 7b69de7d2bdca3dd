import type { IncomingMessage } from "node:http";
import type { Download } from "./remote-keys.ts";

const MAX_BYTES = 1024 * 1024;

/** It follows no redirect, so the keys come from the server that the config names. */
export function download(url: string): Download {
  return async (signal) => {
    const { get } =
      new URL(url).protocol === "https:" ? await import("node:https") : await import("node:http");
    const headers = { accept: "application/jwk-set+json, application/json", "user-agent": "weir" };
    const reply = await new Promise<IncomingMessage>((resolve, reject) => {
      get(url, { headers, signal, agent: false }, resolve).on("error", reject);
    });
    if (reply.statusCode !== 200) {
      reply.destroy();
      throw new Error(`it answered ${reply.statusCode}`);
    }
    const chunks: Buffer[] = [];
    let bytes = 0;
    for await (const chunk of reply as AsyncIterable<Buffer>) {
      bytes += chunk.length;
      if (bytes > MAX_BYTES) throw new Error("its reply is larger than 1 MiB");
      chunks.push(chunk);
    }
    return new TextDecoder().decode(Buffer.concat(chunks));
  };
}
