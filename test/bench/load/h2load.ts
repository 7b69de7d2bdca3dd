/** As many HTTP/2 requests over TLS as the proxy will take. */
import { execFile } from "node:child_process";
import { promisify } from "node:util";
import { LOOPBACK } from "../harness/ports.ts";
import type { ClosedLoop } from "./closed-loop.ts";
import type { Workload } from "./workloads.ts";

/** Left to choose, each proxy would pick its own cipher. */
const CIPHER = "TLS_AES_128_GCM_SHA256";
const TIMEOUT_MS = 60_000;

/** h2load exits with 0 whatever became of the requests, and falls back to HTTP/1.1 in silence. */
export function checkReport(report: string, requests: number, { replyBytes = 0 }: Workload): void {
  const field = (pattern: RegExp): string => pattern.exec(report)?.[1] ?? "none";
  const expected = [
    ["the protocol", field(/Application protocol: (\S+)/), "h2"],
    ["the cipher", field(/Cipher: (\S+)/), CIPHER],
    ["the count of 2xx replies", field(/status codes: (\d+) 2xx/), String(requests)],
    ["the count of body bytes", field(/\((\d+)\) data/), String(requests * replyBytes)],
  ];
  for (const [what, seen, wanted] of expected) {
    if (seen !== wanted) throw new Error(`${what} was ${seen} in place of ${wanted}`);
  }
}

/** A burst is a count of requests, sized by the one before: on a timer, h2load would leave in mid-request. */
export function h2load(port: number, workload: Workload): ClosedLoop {
  const { connections, streams = 1, path } = workload;
  let requestsPerMs = 0;
  return {
    async burst(ms) {
      const requests = Math.max(connections * streams, Math.round(requestsPerMs * ms));
      const words = [`-n${requests}`, `-c${connections}`, `-m${streams}`, `--tls13-ciphers=${CIPHER}`];
      const startedMs = performance.now();
      const { stdout } = await promisify(execFile)(
        "h2load",
        [...words, `https://${LOOPBACK}:${port}${path}`],
        {
          timeout: TIMEOUT_MS,
        },
      );
      requestsPerMs = requests / (performance.now() - startedMs);
      checkReport(stdout, requests, workload);
      return requests;
    },
    disconnect() {},
  };
}
