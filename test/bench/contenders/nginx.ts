import { freePort, LOOPBACK } from "../harness/ports.ts";
import { findProgram } from "../harness/processes.ts";
import { startNginx } from "../servers/nginx.ts";
import { type Contender, RETRIES, type Setup } from "./contender.ts";

function proxyConfig(port: number, { hosts, failover }: Setup): string {
  const ejection =
    failover && `max_fails=${failover.failuresToEject} fail_timeout=${failover.ejectionSeconds}s`;
  return `
    upstream origin {
      ${failover ? "least_conn;" : ""}
      ${hosts.map((host) => `server ${host} ${ejection ?? ""};`).join("\n")}
      keepalive 512;
      keepalive_requests 1000000000;
    }
    server {
      listen ${LOOPBACK}:${port} backlog=4096;
      location / {
        proxy_pass http://origin;
        proxy_http_version 1.1;
        proxy_set_header Connection "";
        proxy_set_header X-Forwarded-For $remote_addr;
        # Stream as the others do, and never through a file.
        proxy_buffering off;
        proxy_request_buffering off;
        proxy_buffer_size 64k;
        proxy_buffers 4 64k;
        proxy_next_upstream error timeout http_502 http_503 http_504;
        proxy_next_upstream_tries ${RETRIES + 1};
        ${failover ? `proxy_read_timeout ${failover.perTryTimeoutMs}ms;` : ""}
      }
    }`;
}

export const nginx: Contender = {
  name: "nginx",
  description: "one process, streaming, with kept-alive upstream connections and retries; no metrics or log",
  missing: () => (findProgram("nginx") === undefined ? "apt install nginx" : undefined),
  async start(scope, setup) {
    const port = await freePort();
    return startNginx(scope, { http: proxyConfig(port, setup), port, core: "proxy" });
  },
};
