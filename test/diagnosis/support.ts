import type { FindingView } from "../../gateway/admin/views.ts";
import { type Options, send } from "../support/client.ts";
import type { gateway } from "../support/gateway.ts";

export type Weir = Awaited<ReturnType<typeof gateway>>;

const PATHS = ["/orders/N", "/orders/N/invoice", "/orders/N", "/search", "/orders/N"];
const AGENTS = ["shop/2.1", "mobile/7.0", "billing/1.4"];

/** Ten requests a second of the gateway's clock, over three endpoints and three callers. */
export async function traffic(weir: Weir, seconds: number, more?: () => Promise<unknown>) {
  for (let n = 0; n < seconds * 10; n++) {
    const path = PATHS[n % PATHS.length]?.replace("N", String(1000 + n));
    const ended = weir.exchanges.length;
    await weir.send(path, { headers: { "user-agent": AGENTS[Math.floor(n / 7) % AGENTS.length] ?? "" } });
    while (weir.exchanges.length === ended) await new Promise(setImmediate);
    await more?.();
    await weir.clock.advance(100);
    await weir.running.services.diagnosis.working;
  }
}

export async function why(weir: Weir, options?: Options): Promise<FindingView[]> {
  return JSON.parse((await send(weir.adminUrl, "/api/why", options)).text).findings;
}
