import { parseConfig } from "../../gateway/config/parse.ts";
import { Dice } from "../diagnosis/trial/dice.ts";
import { backend } from "../support/backend.ts";
import { gateway } from "../support/gateway.ts";

type Section = Record<string, unknown>;

/** A backend that answers with its name, and with whatever `status` is then. */
export async function version(name: string, status = 200) {
  const state = { status, headers: {} as Record<string, string> };
  const server = await backend((reply) => reply.writeHead(state.status, state.headers).end(name));
  return Object.assign(state, server);
}

export function splitOf(weights: Record<string, number>) {
  return Object.entries(weights).map(([upstream, weight]) => ({ upstream, weight }));
}

/** A guarded route `main`, with 30% to a canary. No host is ejected, so the guard alone acts. */
export async function release(status: number, route: Section = {}, rest: Section = {}) {
  const [stable, canary] = await Promise.all([version("stable"), version("canary", status)]);
  const configWith = (moreRoute: Section = {}, ofCanary: Section = {}, ofStable: Section = {}) => ({
    listen: "127.0.0.1:0",
    admin: "127.0.0.1:0",
    upstreams: {
      stable: { hosts: [stable.address], outlier: false, ...ofStable },
      canary: { hosts: [canary.address], outlier: false, ...ofCanary },
    },
    routes: [
      { name: "main", split: splitOf({ stable: 70, canary: 30 }), split_guard: true, ...route, ...moreRoute },
    ],
    ...rest,
  });
  const weir = await gateway(configWith(), { random: new Dice("release").next });
  return {
    ...weir,
    stable,
    canary,
    reload: (moreRoute?: Section, ofCanary?: Section, ofStable?: Section) =>
      weir.running.apply(parseConfig(configWith(moreRoute, ofCanary, ofStable))),
    /** Sends requests one by one, and returns the bodies. */
    async load(count: number, headersOf = (_nth: number) => ({})) {
      const texts: string[] = [];
      while (texts.length < count)
        texts.push((await weir.send("/", { headers: headersOf(texts.length) })).text);
      return texts;
    },
  };
}
