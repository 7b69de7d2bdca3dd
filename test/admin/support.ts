import { expect, onTestFinished, vi } from "vitest";
import { backend } from "../support/backend.ts";
import { type Options, send } from "../support/client.ts";
import { proxyTo } from "../support/gateway.ts";

export const TOKEN = "correct-horse";
/** What a proxy adds, and so what makes a loopback peer a stranger. */
export const STRANGER = { "x-forwarded-for": "203.0.113.7" };

export function useToken(token = TOKEN) {
  vi.stubEnv("WEIR_ADMIN_TOKEN", token);
  onTestFinished(() => void vi.unstubAllEnvs());
}

export async function api({ adminUrl }: { adminUrl: string }, path: string, options?: Options) {
  const reply = await send(adminUrl, path, options);
  return {
    ...reply,
    json: reply.text && /json/.test(reply.headers["content-type"] ?? "") ? JSON.parse(reply.text) : undefined,
  };
}

/** Two hosts behind retries. One answers 503 until `mend()`, and has been ejected for 30 s. */
export async function incident() {
  let status = 503;
  const [bad, good] = [await backend((reply) => reply.writeHead(status).end()), await backend()];
  const weir = await proxyTo([bad, good], {
    upstream: { balance: "round_robin", outlier: { consecutive_5xx: 3 } },
    route: { retry: { on: ["gateway-error"] } },
    tracing: { endpoint: `http://${(await backend()).address}`, sample_percent: 100 },
  });
  let sent = 0;
  while (bad.seen.length < 3) {
    await weir.send(`/orders/${++sent}?token=hunter2`, { headers: { authorization: "Bearer hunter2" } });
    await weir.ended(sent);
  }
  expect(weir.eventsOf("host_ejected")).toHaveLength(1);
  const mend = () => {
    status = 200;
  };
  return { weir, bad, good, sent, mend, culprits: bad.seen.map(({ headers }) => headers["x-request-id"]) };
}

/** A well host, one of whose endpoints has been ejected for 30 s. */
export async function endpointIncident() {
  const weir = await proxyTo(await backend(500), { upstream: { outlier: { per_endpoint: true } } });
  for (let id = 1; id <= 5; id++) await weir.send(`/orders/${id}`, { headers: { "user-agent": "shop/1" } });
  return weir;
}
