/** The upstream of most suites: nginx serving fixed replies. It also takes traces, and drops them. */
import { freePort, LOOPBACK } from "../harness/ports.ts";
import type { Scope } from "../harness/scope.ts";
import { KIB, MIB } from "../load/workloads.ts";
import { startNginx } from "./nginx.ts";

export interface Origin {
  url: string;
  hosts: string[];
}

/** All of 127.0.0.0/8 is loopback, so one nginx can be many hosts. */
function loopbackAddress(index: number): string {
  return `127.0.${Math.floor(index / 250)}.${(index % 250) + 1}`;
}

export async function startOrigin(scope: Scope, hostCount = 1): Promise<Origin> {
  const port = await freePort();
  const hosts = Array.from({ length: hostCount }, (_, index) => `${loopbackAddress(index)}:${port}`);
  const small = "x".repeat(KIB);
  const http = `
    sendfile on;
    open_file_cache max=16;
    server {
      ${hosts.map((host) => `listen ${host} backlog=4096;`).join("\n")}
      root .;
      location = /small { return 200 "${small}"; }
      location = /large { }
      location = /unavailable { return 503; }
      # "return" alone answers before the body is in, and a proxy then rightly drops the connection.
      # "mirror" makes nginx read it first; the 405 of a POST to a file leads on to the reply.
      location = /post { mirror /discard; error_page 405 = /small; }
      location = /v1/traces { return 200; }
      location = /discard { internal; return 204; }
    }`;
  const files = { large: Buffer.alloc(MIB, "x"), post: Buffer.alloc(0) };
  await startNginx(scope, { http, files, port, core: "load" });
  return { url: `http://${LOOPBACK}:${port}`, hosts };
}
