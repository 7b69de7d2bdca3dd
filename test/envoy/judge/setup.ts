/** A piece of an Envoy file, and its scripted hosts. */
import type { Answer, HostScript } from "./hosts.ts";

/** Fields of an Envoy file. In any text, `$app` stands for this scenario's own cluster of that name. */
export type Fields = Record<string, unknown>;

export interface Setup {
  /** Added to the action of the one default route, which sends everything to `$app`. */
  route?: Fields;
  /** In place of the default route. */
  routes?: Fields[];
  /** Added to the one default virtual host. */
  vhost?: Fields;
  /** Added to the route configuration; `virtual_hosts` replaces the default one. */
  table?: Fields;
  /** Added to the connection manager. */
  manager?: Fields;
  /** HTTP filters before the router. */
  filters?: Fields[];
  router?: Fields;
  /** Added to the listener. */
  listener?: Fields;
  /** One filter chain each, with these fields; `routes` replaces the scenario's routes in that chain. */
  chains?: Fields[];
  /** Added to the cluster `$app`. */
  cluster?: Fields;
  /** Added to the other clusters, by name. */
  clusters?: Record<string, Fields>;
  /** Added to the access log that every scenario has. */
  log?: Fields;
  logFilter?: Fields;

  /** The script of `$app`'s only host. It answers 200 unless given. */
  answers?: Answer[];
  /** Hosts by cluster, for several hosts or clusters. */
  upstreams?: Record<string, (HostScript | Answer[])[]>;
}
