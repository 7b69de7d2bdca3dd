import { expect, it } from "vitest";
import { parseConfig } from "../../gateway/config/parse.ts";
import { backend } from "../support/backend.ts";
import { gateway } from "../support/gateway.ts";
import { oauth2, tokenEndpoint } from "./support.ts";

type Change = { route?: object; oauth2?: object; moved?: boolean; top?: object };

it.each<[string, Change, { text: string; tokens: number }]>([
  ["nothing", {}, { text: "reply 1", tokens: 1 }],
  ["the timeout", { route: { timeout: "3s" } }, { text: "reply 1", tokens: 1 }],
  ["the cache's size", { top: { cache: { max_size: "1MiB" } } }, { text: "reply 1", tokens: 1 }],
  ["the ttl", { route: { cache: { ttl: "2h" } } }, { text: "reply 2", tokens: 1 }],
  [
    "a request header",
    { route: { request_headers: { set: { "x-plan": "gold" } } } },
    { text: "reply 2", tokens: 1 },
  ],
  ["the hosts", { moved: true }, { text: "elsewhere", tokens: 1 }],
  ["the secret", { oauth2: { client_secret: "new" } }, { text: "reply 2", tokens: 2 }],
])("keeps what still holds after a reload that changes %s", async (_, change, expected) => {
  const issuer = await tokenEndpoint();
  const app = await backend((reply, _request, nth) => reply.end(`reply ${nth}`));
  const elsewhere = await backend((reply) => reply.end("elsewhere"));
  const configWith = ({ route, oauth2: more, moved, top }: Change) => ({
    listen: "127.0.0.1:0",
    admin: "127.0.0.1:0",
    upstreams: {
      app: { hosts: (moved ? elsewhere : app).address, credentials: oauth2(issuer.address, more) },
    },
    routes: [{ upstream: "app", cache: { ttl: "1h" }, ...route }],
    ...top,
  });
  const weir = await gateway(configWith({}));
  await weir.send();
  await weir.running.apply(parseConfig(configWith(change)));

  const { text } = await weir.send();
  expect(await weir.metric("weir_cache_entries")).toBe(1);
  await weir.send("/", { method: "POST" });
  expect({ text, tokens: issuer.seen.length }).toEqual(expected);
  expect(await weir.metric("weir_cache_bytes")).toBe(0);
});
