/**
 * `npx tsx test/diagnosis/trial/request-cost.ts`: what naming culprits adds to a request, with warm caches.
 * Real requests are played again to the namer and to every view of the record: metrics, tap and diagnosis.
 */
import { once } from "node:events";
import { createServer } from "node:http";
import type { AddressInfo } from "node:net";
import { parseConfig } from "../../../gateway/config/parse.ts";
import type { Exchange } from "../../../gateway/core/exchange.ts";
import { launch } from "../../support/launch.ts";

const host = createServer((_, reply) => reply.end(Buffer.alloc(1024)));
await once(host.listen(0, "127.0.0.1"), "listening");
const upstreams = { app: { hosts: `127.0.0.1:${(host.address() as AddressInfo).port}` } };
const addresses = { listen: "127.0.0.1:0", admin: "127.0.0.1:0" };
const weir = await launch(
  parseConfig({ ...addresses, access_log: false, log_level: "warn", upstreams, routes: { upstream: "app" } }),
);
const { names, records } = weir.services;

const exchanges: Exchange[] = [];
const unsubscribe = records.exchanges.subscribe((exchange) => exchanges.push(exchange));
for (let n = 0; n < 500; n++) {
  const reply = await fetch(`${weir.url}/api/${["orders", "users", "carts"][n % 3]}/${1000 + n}/history`, {
    headers: { "user-agent": ["shop/1.2", "mobile/7.0"][n % 2] },
  });
  await reply.arrayBuffer();
}
unsubscribe();

function fastest(work: (exchange: Exchange) => void): string {
  const rounds = Array.from({ length: 1000 }, () => {
    const start = performance.now();
    for (const exchange of exchanges) work(exchange);
    return ((performance.now() - start) * 1000) / exchanges.length;
  });
  return `${Math.min(...rounds).toFixed(2)} µs, in the fastest of ${rounds.length} rounds`;
}
console.log(`naming a request: ${fastest((exchange) => names.name(exchange))}`);
console.log(`all views of its record: ${fastest((exchange) => records.exchanges.emit(exchange))}`);
await weir.close(0);
host.close();
