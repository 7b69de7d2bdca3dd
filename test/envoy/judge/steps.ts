/** What a scenario's client can do. */
import { once } from "node:events";
import { type IncomingMessage, request as requestHttp } from "node:http";
import { connect as connectHttp2 } from "node:http2";
import { connect, type Socket } from "node:net";
import type { Readable } from "node:stream";
import { type ConnectionOptions, connect as connectTls, type TLSSocket } from "node:tls";
import { withId } from "./bootstrap.ts";
import { AUTHORITY } from "./fields.ts";
import type { ScriptedHost } from "./hosts.ts";
import { fieldsOf, type Headers } from "./messages.ts";
import { PATIENCE_MS, until } from "./until.ts";

export interface Got {
  /** 0 when the connection ended with no reply. */
  status: number;
  headers?: Headers;
  names?: string[];
  body?: string;
  trailers?: Headers;
  /** The body broke off. */
  cut?: true;
  tls?: { subject: unknown; alpn: unknown };
}

/** One scenario in play, against one proxy. */
export interface Stage {
  readonly id: string;
  readonly port: number;
  readonly hosts: Record<string, ScriptedHost[]>;
  /** In the order of sending; one that has not been answered yet is a promise. */
  readonly got: (Got | Promise<Got>)[];
  /** Closed when the scenario ends. */
  readonly sockets: Socket[];
  stats(): Promise<Record<string, number>>;
}

export type Step = (stage: Stage) => Promise<unknown>;

interface Options {
  body?: string;
  tls?: ConnectionOptions;
  /** Goes on the connection of the previous request. */
  reuse?: true;
}

function dial({ port, sockets }: Stage, { tls, reuse }: Options = {}) {
  if (reuse) return sockets.at(-1) as Socket;
  const address = { host: "127.0.0.1", port };
  const socket = tls
    ? connectTls({ ...address, ca: AUTHORITY.ca, checkServerIdentity: () => undefined, ...tls })
    : connect(address);
  sockets.push(socket.on("error", () => {}).setTimeout(PATIENCE_MS, () => socket.destroy()));
  return socket;
}

function tlsOf(socket: Socket) {
  const secure = socket as TLSSocket;
  return (
    secure.encrypted && {
      tls: { subject: secure.getPeerCertificate().subject?.CN, alpn: secure.alpnProtocol },
    }
  );
}

async function bodyOf(stream: Readable) {
  let body = "";
  try {
    for await (const chunk of stream) body += chunk;
    return { body };
  } catch {
    // How much of a broken body gets through is a race, for either proxy.
    return { cut: true as const };
  }
}

function exchange(stage: Stage, line: string, headers: Headers, options: Options): Promise<Got> {
  const [method, path] = line.split(" ");
  const socket = dial(stage, options);
  const all = withId(stage.id, { host: "app.test", connection: "keep-alive", ...headers });
  return new Promise((resolve) => {
    const head = (reply: IncomingMessage) => ({
      status: reply.statusCode ?? 0,
      ...fieldsOf(reply.rawHeaders),
      ...tlsOf(socket),
    });
    const request = requestHttp({ method, path, headers: all, createConnection: () => socket });
    let answered = false;
    request.on("error", () => answered || resolve({ status: 0 }));
    request.on("response", async (reply) => {
      answered = true;
      const got = { ...head(reply), ...(await bodyOf(reply)) };
      resolve(reply.rawTrailers.length > 0 ? { ...got, trailers: fieldsOf(reply.rawTrailers).headers } : got);
    });
    request.on("upgrade", async (reply) => {
      socket.write("echo");
      const [echoed] = await once(socket, "data");
      socket.end();
      resolve({ ...head(reply), body: String(echoed) });
    });
    request.end(options.body);
  });
}

/** Sends an HTTP/1.1 request such as "GET /path" and waits for all of the reply. After a 101 it sends "echo". */
export function ask(line: string, headers: Headers = {}, options: Options = {}): Step {
  return async (stage) => stage.got.push(await exchange(stage, line, headers, options));
}

export function askHttp2(line: string, headers: Headers = {}, options: Options = {}): Step {
  return async (stage) => {
    const [method, path] = line.split(" ");
    const socket = dial(stage, options);
    const origin = `${options.tls ? "https" : "http"}://app.test`;
    const session = connectHttp2(origin, { createConnection: () => socket }).on("error", () => {});
    const stream = session.request({
      ":method": method,
      ":path": path,
      ":authority": "app.test",
      ...headers,
    });
    const got: Got = { status: 0 };
    stream.on("response", (fields, _, raw: string[]) =>
      Object.assign(got, { status: fields[":status"] }, fieldsOf(raw), tlsOf(socket)),
    );
    stream.on("trailers", (_fields, _, raw: string[]) =>
      Object.assign(got, { trailers: fieldsOf(raw).headers }),
    );
    if (!stream.writableEnded) stream.end(options.body);
    stage.got.push(Object.assign(got, await bodyOf(stream)));
    session.close();
  };
}

/** Sends bytes that no HTTP client would, and reads one final reply whose length is stated or ends with the connection. */
export function askRaw(text: string): Step {
  return async (stage) => {
    const socket = dial(stage);
    let received = "";
    socket.on("data", (chunk) => {
      received += chunk;
    });
    socket.write(text);
    const parse = () => {
      const [head = "", ...rest] = received.replace(/^HTTP\/1\.1 100 .*\r\n\r\n/, "").split("\r\n\r\n");
      const [first = "", ...lines] = head.split("\r\n");
      const fields = fieldsOf(lines.flatMap((line) => line.split(/: (.*)/, 2)));
      const body = rest.length > 0 ? rest.join("\r\n\r\n") : undefined;
      return { status: Number(first.split(" ")[1] ?? 0), ...fields, body };
    };
    await until(
      "a whole reply",
      () => socket.closed || parse().body?.length === Number(parse().headers["content-length"]),
    );
    stage.got.push(parse());
  };
}

const requestsSeen = ({ hosts }: Stage) =>
  Object.values(hosts)
    .flat()
    .reduce((sum, { seen }) => sum + seen.length, 0);

/** Sends a request, and goes on without waiting for its reply. */
export function start(line: string): Step {
  return async (stage) => stage.got.push(exchange(stage, line, {}, {}));
}

/** Waits until the hosts have seen this many requests in all. */
export function hostsSee(count: number): Step {
  return (stage) => until(`hosts to see ${count} requests`, () => requestsSeen(stage) >= count);
}

/** Asks again and again until a host sees the request, and keeps that reply alone. */
export const askUntilForwarded: Step = async (stage) => {
  const before = requestsSeen(stage);
  await until("a request to be forwarded", async () => {
    const got = await exchange(stage, "GET /", {}, {});
    return requestsSeen(stage) > before && stage.got.push(got);
  });
};

export function statIs(name: string, value: number): Step {
  return (stage) => until(`${name} to be ${value}`, async () => ((await stage.stats())[name] ?? 0) === value);
}

/** Lets every host answer the requests that it holds, and waits for the replies. */
export const release: Step = (stage) => {
  for (const host of Object.values(stage.hosts).flat()) host.release();
  return Promise.all(stage.got);
};

/** Closes the latest connection. */
export const leave: Step = async ({ sockets }) => sockets.at(-1)?.destroy();

export function setHealth(index: number, status: number): Step {
  return async ({ hosts }) => Object.assign(hosts.app?.[index] as ScriptedHost, { health: status });
}

export const times = <T>(count: number, item: T): T[] => new Array(count).fill(item);
