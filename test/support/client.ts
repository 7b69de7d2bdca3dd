/** Clients that change nothing: no redirects, no unpacking, no tidying of the path. */
import { once } from "node:events";
import { type IncomingMessage, type RequestOptions, request } from "node:http";
import { connect } from "node:net";
import { buffer } from "node:stream/consumers";
import { expect, onTestFinished } from "vitest";

export interface Options extends RequestOptions {
  body?: string | Buffer;
}

/** Resolves at the response headers. Each call has a connection of its own unless `agent` is given. */
export function open(url: string, path = "/", { body, ...options }: Options = {}) {
  return new Promise<IncomingMessage>((resolve, reject) => {
    request(url, { path, agent: false, ...options }, resolve)
      .on("error", reject)
      .end(body);
  });
}

export async function send(url: string, path = "/", options: Options = {}) {
  const reply = await open(url, path, options);
  const body = await buffer(reply);
  const { statusCode: status, statusMessage, headers, rawHeaders, trailers } = reply;
  const cause =
    headers["content-type"] === "application/problem+json" && body.length > 0
      ? JSON.parse(String(body)).cause
      : undefined;
  return { status, statusMessage, headers, rawHeaders, trailers, body, text: String(body), cause };
}

/** A bare TCP connection, for what no HTTP client would send. */
export async function dial(url: string) {
  const socket = connect(Number(new URL(url).port), "127.0.0.1");
  onTestFinished(() => void socket.destroy());
  const closed = new Promise((resolve) => socket.once("close", resolve));
  const wire = {
    socket,
    closed,
    text: "",
    error: undefined as string | undefined,
    write: (text: string) => socket.write(text, "latin1"),
    until: (pattern: RegExp | string) => expect.poll(() => wire.text).toMatch(pattern),
  };
  socket.on("data", (chunk) => {
    wire.text += chunk.toString("latin1");
  });
  socket.on("error", (error: NodeJS.ErrnoException) => {
    wire.error = error.code;
  });
  await once(socket, "connect");
  return wire;
}
