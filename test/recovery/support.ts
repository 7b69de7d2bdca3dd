import type { ServerResponse } from "node:http";
import { expect } from "vitest";
import type { BackgroundFetch } from "../../gateway/core/exchange.ts";
import { backend, type Seen } from "../support/backend.ts";
import { send } from "../support/client.ts";
import { type gateway, proxyTo } from "../support/gateway.ts";

export type Weir = Awaited<ReturnType<typeof gateway>>;
type Headers = Record<string, string | string[]>;

export const times = <T>(count: number, make: (index: number) => T) =>
  Array.from({ length: count }, (_, index) => make(index));

/** A backend that answers only when the test does. */
export async function heldBackend() {
  const replies: ServerResponse[] = [];
  const host = await backend((reply) => replies.push(reply));
  /** The reply to the `nth` request, counting from 1, once that has come. */
  async function reply(nth = 1) {
    await expect.poll(() => replies.length).toBeGreaterThanOrEqual(nth);
    return replies[nth - 1] as ServerResponse;
  }
  return { ...host, reply };
}

/** A cached route to a backend whose bodies count its requests: "reply 1", "reply 2". */
export async function cached(
  cache: object,
  headers: Headers | ((request: Seen) => Headers) = {},
  route: object = {},
) {
  const state = { status: 200 };
  const app = await backend((reply, request, nth) =>
    reply
      .writeHead(state.status, typeof headers === "function" ? headers(request) : headers)
      .end(`reply ${nth}`),
  );
  const weir = await proxyTo(app, { route: { cache, ...route }, upstream: { outlier: false } });
  const get = async (sent: Headers = {}, path = "/") => (await weir.send(path, { headers: sent })).text;
  return { app, weir, get, state };
}

export const inFlight = (weir: Weir, count: number) =>
  expect.poll(() => weir.running.services.records.inFlight.size).toBe(count);

export function backgroundFetchesOf(weir: Weir) {
  const backgroundFetches: BackgroundFetch[] = [];
  weir.running.services.records.backgroundFetches.subscribe((fetch) => backgroundFetches.push(fetch));
  return backgroundFetches;
}

/** A request whose client can be made to leave. */
export function leaver(weir: Weir, path = "/") {
  const controller = new AbortController();
  weir.send(path, { signal: controller.signal }).catch(() => {});
  return () => controller.abort();
}

export async function purge(weir: Weir, query = "") {
  const { status, text } = await send(weir.adminUrl, `/api/cache${query}`, { method: "DELETE" });
  return { ...JSON.parse(text), status };
}

/** An OAuth2 token endpoint. Only its latest token is valid, until that is revoked. */
export async function tokenEndpoint(expiresIn: number | string = 100) {
  const state = { valid: "", failing: false };
  const host = await backend((reply, _, nth) => {
    if (state.failing)
      return reply.writeHead(400).end('{"error":"invalid_client","error_description":"s3cret"}');
    state.valid = `Bearer tkn-${nth}`;
    return reply.end(
      JSON.stringify({ access_token: `tkn-${nth}`, token_type: "bearer", expires_in: expiresIn }),
    );
  });
  return { ...host, state, credentials: oauth2(host.address) };
}

export function oauth2(address: string, more: object = {}) {
  return {
    oauth2: { token_url: `http://${address}/token`, client_id: "weir", client_secret: "s3cret", ...more },
  };
}
