/**
 * With `auto_sni`, Envoy asks an upstream for the name in each request's `Host`. weir has one name
 * per upstream, which comes to the same where every route to it settles on the same `Host`.
 */
import { isIP } from "node:net";
import type { Message, Part } from "../reader/message.ts";
import { hostNameOptions } from "./protocol.ts";

const FIELDS = ["auto_sni", "auto_san_validation"];
const VARIES =
  "weir uses one TLS name per cluster, but the Host sent to this one can vary; " +
  "give its routes the same host_rewrite_literal, or use sni or auto_host_sni";

export function applyAutoSni(cluster: Message, upstream: Part, routes: Part[]): void {
  const options = hostNameOptions(cluster);
  const asked = FIELDS.filter((field) => options.flag(field));
  if (asked.length === 0) return;
  const tls = upstream.tls as Part | undefined;
  const names = new Set(routes.flatMap((route) => hostsSent(route, cluster.text("name"))).map(fixedName));
  const [name] = names;
  if (tls === undefined || names.size === 0) options.ignore("no route reaches this cluster by TLS", ...asked);
  else if (names.size > 1 || name === undefined) options.refuse(asked[0], VARIES);
  else {
    const checksName = asked.includes("auto_san_validation");
    if (checksName && !tls.verify) options.refuse("auto_san_validation", "needs a trusted_ca");
    if (checksName) tls.accept_names = [name];
    if (asked.includes("auto_sni")) tls.server_name = name;
  }
}

/** The `Host` values that a route can send to an upstream; `*` is any. */
function hostsSent(route: Part, upstream: string | undefined): unknown[] {
  const { match = {}, rewrite = {} } = route as Record<string, Part | undefined>;
  const reaches = (sender: Part): boolean => sender.upstream === upstream || Boolean(sender.upstream_header);
  const clients = rewrite.host_from ? "*" : (match.authority ?? match.host ?? "*");
  const shares = (route.split ?? []) as Part[];
  const copies = (route.mirror ?? []) as Part[];
  return [
    ...(reaches(route) ? [rewrite.host ?? clients] : []),
    ...shares.filter(reaches).map(({ host }) => host ?? rewrite.host ?? clients),
    ...copies.filter(reaches).map(({ host }) => host ?? "*"),
  ].flat();
}

function fixedName(host: unknown): string | undefined {
  const name = /^([\w.-]+)(:\d+)?$/.exec(String(host))?.[1]?.toLowerCase();
  return name && isIP(name) === 0 ? name : undefined;
}
