/** Real servers that answer with how they read a request: its path, `role` parameter, `x-role` header and host. */
import { spawn } from "node:child_process";
import { once } from "node:events";
import { mkdtempSync, rmSync, writeFileSync } from "node:fs";
import { createServer } from "node:http";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { getRequestListener } from "@hono/node-server";
import Fastify from "fastify";
import { Hono } from "hono";
import { expect, onTestFinished } from "vitest";
import { backend, serve } from "../support/backend.ts";
import { send } from "../support/client.ts";

/** The test holds the port on 127.0.0.1, so nobody is given it while the program binds it here. */
const HOST = "127.0.0.7";

const reading = (...parts: unknown[]) => parts.map((part) => part ?? "").join("\n");

async function run(program: string, config: (port: number) => string, args: (file: string) => string[]) {
  const { port } = await serve(createServer());
  const folder = mkdtempSync(join(tmpdir(), "weir-"));
  const file = join(folder, "config");
  writeFileSync(file, config(port));
  const env = { ...process.env, HOME: folder, XDG_CONFIG_HOME: folder, XDG_DATA_HOME: folder };
  const child = spawn(program, args(file), { cwd: folder, env, stdio: "ignore" });
  const exited = once(child, "exit");
  onTestFinished(async () => {
    child.kill("SIGKILL");
    await exited;
    rmSync(folder, { recursive: true });
  });
  const address = `${HOST}:${port}`;
  await expect.poll(async () => (await send(`http://${address}`)).status, { timeout: 30_000 }).toBe(200);
  return address;
}

export const nginx = (program: string) =>
  run(
    program,
    (port) => `daemon off; master_process off; pid pid; events {}
      http {
        access_log off; underscores_in_headers on;
        ${["client_body", "proxy", "fastcgi", "uwsgi", "scgi"].map((kind) => `${kind}_temp_path .;`).join(" ")}
        server { listen ${HOST}:${port}; return 200 "$uri\\n$arg_role\\n$http_x_role\\n$host"; }
      }`,
    (file) => ["-p", ".", "-e", "stderr", "-c", file],
  );

/** Caddy tidies a path inside its matcher, so it is the matcher that is asked. */
export const caddy = (program: string) =>
  run(
    program,
    (port) => `{
        admin off
      }
      http://:${port} {
        bind ${HOST}
        @admin path /admin /admin/*
        respond @admin "/admin\n{query.role}\n{header.x-role}\n{host}"
        respond * "/\n{query.role}\n{header.x-role}\n{host}"
      }`,
    (file) => ["run", "--adapter", "caddyfile", "--config", file],
  );

export const wsgiref = (program: string) =>
  run(
    program,
    (port) => `
import posixpath
from urllib.parse import parse_qsl
from wsgiref.simple_server import make_server
def app(env, start):
    start("200 OK", [])
    role = dict(parse_qsl(env["QUERY_STRING"])).get("role", "")
    parts = [posixpath.normpath(env["PATH_INFO"]), role, env.get("HTTP_X_ROLE", ""), env["HTTP_HOST"]]
    return ["\\n".join(parts).encode()]
make_server("${HOST}", ${port}, app).serve_forever()
`,
    (file) => [file],
  );

export async function nodeUrl() {
  const { address } = await backend((reply, { url, headers }) => {
    const read = URL.parse(url, `http://${headers.host}`);
    reply.end(reading(read?.pathname, read?.searchParams.get("role"), headers["x-role"], read?.hostname));
  });
  return address;
}

export async function hono() {
  const app = new Hono().all("*", ({ req, text }) =>
    text(reading(req.path, req.query("role"), req.header("x-role"), new URL(req.url).hostname)),
  );
  return (await serve(createServer(getRequestListener(app.fetch, { overrideGlobalObjects: false })))).address;
}

export async function fastify() {
  const app = Fastify({
    routerOptions: { ignoreDuplicateSlashes: true, caseSensitive: false, useSemicolonDelimiter: false },
  });
  for (const [url, path] of Object.entries({ "/admin": "/admin", "/admin/*": "/admin", "*": "/" }))
    app.get(url, async ({ query, headers, hostname }) =>
      reading(path, query.role, headers["x-role"], hostname),
    );
  await app.ready();
  return (await serve(app.server)).address;
}
