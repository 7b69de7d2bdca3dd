import { request } from "undici";

export interface Call {
  path: string;
  /** Makes it a POST of this many bytes. */
  sendBytes?: number;
  /** Any other status disqualifies. */
  status: number;
  /** The reply's length, where the upstream is the one that answers. */
  replyBytes?: number;
}

export interface Workload extends Call {
  name: string;
  title: string;
  connections: number;
  /** Requests at once on each connection. Makes it HTTP/2 over TLS. */
  streams?: number;
  /** Requests a second for latency: low enough that no contender queues. */
  rate: number;
}

export const KIB = 1024;
export const MIB = 1024 * KIB;

export const SMALL_GET: Workload = {
  name: "get",
  title: "1 KiB GET",
  path: "/small",
  status: 200,
  replyBytes: KIB,
  connections: 64,
  rate: 2000,
};

export const WORKLOADS: readonly Workload[] = [
  SMALL_GET,
  { ...SMALL_GET, name: "post", title: "16 KiB POST", path: "/post", sendBytes: 16 * KIB, rate: 1000 },
  {
    name: "download",
    title: "1 MiB download",
    path: "/large",
    status: 200,
    replyBytes: MIB,
    connections: 16,
    rate: 200,
  },
];

/** Few connections, since each round pays for their handshakes. */
export const HTTP2_GET: Workload = {
  ...SMALL_GET,
  name: "http2",
  title: "1 KiB GET over TLS and HTTP/2",
  connections: 4,
  streams: 16,
};

export function requestOf({ sendBytes }: Call): { method: "GET" | "POST"; body: Buffer | null } {
  return sendBytes === undefined
    ? { method: "GET", body: null }
    : { method: "POST", body: Buffer.alloc(sendBytes, "x") };
}

export function faultIn(call: Call, status: number, bytes: number): string | undefined {
  if (status !== call.status) return `status ${status} in place of ${call.status}`;
  if (bytes !== (call.replyBytes ?? bytes)) return `${bytes} bytes in place of ${call.replyBytes}`;
  return undefined;
}

/** One request, read in full: wrk alone cannot tell a redirect or a short body from the real reply. */
export async function verify(url: string, call: Call, headers: Record<string, string> = {}): Promise<void> {
  const { statusCode, body } = await request(url + call.path, {
    ...requestOf(call),
    headers,
    reset: true,
    signal: AbortSignal.timeout(10_000),
  });
  const fault = faultIn(call, statusCode, (await body.arrayBuffer()).byteLength);
  if (fault !== undefined) throw new Error(`${call.path} gave ${fault}`);
}
