import { findProgram, type Launch, type Server, startServer } from "../harness/processes.ts";
import type { Scope } from "../harness/scope.ts";
import { scratchDirectory } from "../harness/scratch.ts";

const TEMP_PATHS = ["client_body", "proxy", "fastcgi", "uwsgi", "scgi"];

interface Nginx extends Pick<Launch, "port" | "core"> {
  /** The inside of the `http` block. */
  http: string;
  files?: Record<string, Buffer>;
}

/** One process that touches nothing outside its own directory, so it runs as any user. */
export function startNginx(scope: Scope, { http, files, port, core }: Nginx): Promise<Server> {
  const config = `
    daemon off;
    master_process off;
    pid nginx.pid;
    error_log stderr crit;
    events { worker_connections 8192; }
    http {
      access_log off;
      keepalive_requests 1000000000;
      keepalive_timeout 300s;
      client_max_body_size 0;
      client_body_buffer_size 64k;
      ${TEMP_PATHS.map((kind) => `${kind}_temp_path ${kind}_temp;`).join("\n")}
      ${http}
    }`;
  const directory = scratchDirectory(scope, { ...files, "nginx.conf": config });
  const command = [findProgram("nginx") ?? "nginx", "-p", directory, "-c", "nginx.conf", "-e", "stderr"];
  return startServer(scope, { command, directory, port, core });
}
