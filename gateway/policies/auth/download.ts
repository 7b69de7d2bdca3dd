import { requestOnce, textUpTo } from "../request-once.ts";
import type { Download } from "./remote-keys.ts";

const MAX_BYTES = 1024 * 1024;

/** It follows no redirect, so the keys come from the server that the config names. */
export function download(url: string): Download {
  return async (signal) => {
    const headers = { accept: "application/jwk-set+json, application/json", "user-agent": "weir" };
    const reply = await requestOnce(url, { headers, signal });
    if (reply.statusCode !== 200) {
      reply.destroy();
      throw new Error(`it answered ${reply.statusCode}`);
    }
    const text = await textUpTo(reply, MAX_BYTES);
    if (text === undefined) throw new Error("its reply is larger than 1 MiB");
    return text;
  };
}
